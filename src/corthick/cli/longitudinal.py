"""`corthick longitudinal`."""

from pathlib import Path
from typing import Annotated

import typer

from corthick.cli.common import Atlases, Methods, OutputFolder, Quiet, Threads, show_steps
from corthick.errors import InputError


def _years(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--times {text}: these are not numbers. Give years, as in 0,1.1,2.5.") from None


def longitudinal(
    scans: Annotated[list[Path], typer.Argument(help="Two or more T1-weighted scans of one person.")],
    output: OutputFolder,
    method: Methods = None,
    atlas: Atlases = None,
    times: Annotated[
        str | None, typer.Option(help="When each scan was taken, in years: 0,1.1,2.5.", metavar="YEARS,...")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Measure one person's scans together, and the change between them."""
    from corthick.io.output import check_writable
    from corthick.pipelines.longitudinal import longitudinal as measure_series

    years = None if times is None else _years(times)
    check_writable(output)
    with show_steps("series", quiet) as listener:
        result = measure_series(
            scans,
            methods=method or "laplace",
            atlases=atlas or "dk",
            times=years,
            threads=threads,
            progress=listener,
        )
    result.save(output)
