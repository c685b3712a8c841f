"""One person's scans, from the raw images to rates of change (Li 2010, Fig. 2)."""

from collections.abc import Iterable
from os import PathLike
from types import MappingProxyType

import numpy as np

from corthick.errors import InputError
from corthick.io.images import Source
from corthick.pipelines.longitudinal_result import SeriesResult
from corthick.pipelines.single import run
from corthick.progress import Listener
from corthick.series.change import change_table


def longitudinal(
    scans: Iterable[Source],
    *,
    methods: str | Iterable[str] = "laplace",
    atlases: str | PathLike[str] | Iterable[str | PathLike[str]] = "dk",
    times: Iterable[float] | None = None,
    threads: int | None = None,
    progress: Listener | None = None,
) -> SeriesResult:
    """Measure two or more scans of one person, and fit a line to each region's thickness."""
    sources = list(scans)
    if len(sources) < 2:
        raise InputError("A series needs two or more scans of one person. Measure a single scan with `run`.")
    when = np.arange(len(sources), dtype=float) if times is None else np.array(list(times), float)
    if len(when) != len(sources):
        raise InputError(f"There are {len(sources)} scans but {len(when)} times. Give one time a scan.")
    results = tuple(
        run(s, methods=methods, atlases=atlases, threads=threads, progress=progress) for s in sources
    )
    table = change_table([result.table for result in results], when, "visit" if times is None else "year")
    return SeriesResult(results, table, MappingProxyType({"longitudinal_change.tsv": table}))
