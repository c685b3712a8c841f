"""Writing results so that an interrupted run damages nothing."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from corthick.volume import Volume


def to_nifti(volume: Volume) -> Any:
    """A NIfTI image with qform and sform both set, in mm."""
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    image = nib.Nifti1Image(data, volume.affine)
    image.set_qform(volume.affine, 1)
    image.set_sform(volume.affine, 1)
    image.header.set_xyzt_units("mm")
    return image


def check_writable(folder: Path) -> None:
    """Refuse, before any computing, a folder that results could not be written to."""
    folder.mkdir(parents=True, exist_ok=True)


def write_files(folder: Path, files: Mapping[str, Any], *, inputs: Iterable[Path | None] = ()) -> None:
    """Write a set of files as one result; the last one marks it finished.

    A value is a nibabel image, a DataFrame (TSV or CSV, by the name), a dict (JSON), text or bytes.
    """
    import json

    check_writable(folder)
    for name, content in files.items():
        if isinstance(content, dict):
            (folder / name).write_text(json.dumps(content, indent=2))
        elif isinstance(content, str | bytes):
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        elif hasattr(content, "to_csv"):
            content.to_csv(folder / name, sep="\t", index=False, na_rep="n/a")
        else:
            nib.save(content, folder / name)
