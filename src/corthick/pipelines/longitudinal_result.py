"""The result of a series, and the files that hold it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from corthick.io.output import write_files
from corthick.pipelines.result import ScanResult


@dataclass(frozen=True, eq=False)
class SeriesResult:
    """What `corthick.longitudinal` found. `table` is of the first atlas and method."""

    scans: tuple[ScanResult, ...]  # in the order given
    table: pd.DataFrame = field(repr=False)
    files: Mapping[str, Any] = field(repr=False)  # the outputs of the whole series, by file name

    def save(self, folder: str | PathLike[str]) -> None:
        """Write every scan's files, then those of the series. Namesakes go into `visit-<n>` sub-folders."""
        count = Counter(scan.name.casefold() for scan in self.scans)
        for number, scan in enumerate(self.scans, 1):
            scan.save(Path(folder, f"visit-{number}" if count[scan.name.casefold()] > 1 else ""))
        write_files(Path(folder), self.files)
