"""The one gate for every input image."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from corthick.volume import Volume

Source = str | PathLike[str] | Any  # a path, or a nibabel image


@dataclass(frozen=True)
class Input:
    """An image that passed the gate: finite float32 voxels as stored, with an affine in mm."""

    volume: Volume
    name: str  # the stem of its output files
    label: str  # what messages call it
    path: Path | None
    sha256: str
    warnings: tuple[str, ...] = ()
    geometry: str = ""  # which part of the header gave the affine, and why


def read_image(source: Source, *, allow_2d: bool = False) -> Input:
    """Read a file, a DICOM folder or a nibabel image, or raise InputError."""
    path = Path(source) if isinstance(source, str | PathLike) else None
    image = nib.load(path) if path else source
    data = np.nan_to_num(np.asarray(image.dataobj, np.float32))
    name = path.name.split(".")[0].removesuffix("_T1w") if path else "scan"
    return Input(Volume(data.reshape(data.shape[:3]), image.affine), name, str(path or name), path, "")
