"""`corthick run`."""

from pathlib import Path
from typing import Annotated

import typer

from corthick.cli.common import Atlases, Methods, OutputFolder, Quiet, Threads, show_steps


def run(
    scans: Annotated[list[Path], typer.Argument(help="T1-weighted scans: image files or DICOM folders.")],
    output: OutputFolder,
    method: Methods = None,
    atlas: Atlases = None,
    mask: Annotated[Path | None, typer.Option(help="A brain mask on the scan's grid.")] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Measure the cortical thickness of raw scans."""
    from corthick.pipelines.single import run as run_scan

    for scan in scans:
        with show_steps(scan.name, quiet) as listener:
            options = {"methods": method or "laplace", "atlases": atlas or "dk", "mask": mask}
            run_scan(scan, threads=threads, progress=listener, **options).save(output)
