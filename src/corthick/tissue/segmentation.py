"""From a bias-corrected brain to tissue fractions, the cortical ribbon and the brain mask."""

from dataclasses import dataclass

import numpy as np

from corthick.atlas import template
from corthick.atlas.structures import Structure, Zone
from corthick.filters.denoising import denoise
from corthick.filters.morphology import dilate, erode, fill_holes, grow, large_pieces, shrink
from corthick.filters.sampling import resample
from corthick.filters.smoothing import gaussian
from corthick.progress import Steps
from corthick.tissue.anatomy import Anatomy
from corthick.tissue.cortex import Cortex
from corthick.tissue.head import Head
from corthick.tissue.levels import find_pure_tissues, finest_noise_sd, noise_sd
from corthick.tissue.partial_volume import fractions, label_voxels
from corthick.tissue.ribbon import find_ribbon
from corthick.volume import Array, Volume

DARK_TEXTURE = 0.08
WHITE_TEXTURE = 0.17
GAIN = 1.0
RAMP = 0.4
OFFSET = 0.5
SULCUS_MM = 5.0  # the mask bridges sulci up to twice this wide
LEAST_SD_LEVELS = 0.04  # tissue is never quite uniform


@dataclass(frozen=True, eq=False)
class Shading:
    """A scan on the scale where pure CSF is 1, GM 2 and WM 3, with the template's maps on its grid."""

    levels: Array
    sd: float  # of the noise left in `levels`
    zones: Array
    structures: Array
    figures: dict[str, float]


def shade(head: Head, steps: Steps, mask: Array | None = None) -> Shading:
    grid, (_, gm, wm) = head.scan.grid, head.means
    with steps("denoising"):
        zones, structures = template.unpack(head.warp.bring(template.packed_maps(), grid, linear=False))
        image = head.scan.data / head.bias
        smooth = gaussian(image, 1 / grid.spacing_mm)
        white = erode((structures == Structure.WHITE) & (smooth > (gm + wm) / 2), 2)
        grey = (structures == Structure.CORTEX) & (image > 0)
        noise = max(noise_sd(image, white), finest_noise_sd(image, grey), 1e-3)
        whiteness = np.clip((smooth - np.float32(gm)) / np.float32((wm - gm) * RAMP) + OFFSET, 0, 1)
        texture = np.float32(wm - gm) * (DARK_TEXTURE + (WHITE_TEXTURE - DARK_TEXTURE) * whiteness)
        amplified = np.clip(np.median(head.bias[white]) / head.bias, 0.3, 3)
        image = denoise(image, np.maximum(GAIN * noise * amplified, texture))
    with steps("partial volumes"):
        image *= (head.scan.data > 0) if mask is None else mask
        enclosed = erode(dilate(structures > 0, 3), 7) & ~dilate(structures == Structure.VENTRICLE, 4)
        pure = find_pure_tissues(image, grid, zones, enclosed, head.means, noise)
        mantle = structures == Structure.CORTEX
        contrast = 1 - float(np.median((pure.gm / pure.wm)[mantle]))
        low, high = np.percentile(head.bias[mantle][::11], (2, 98))
        figures = {
            "contrast": contrast,
            "csf_level": pure.csf,
            "noise": noise,
            "contrast_to_noise": contrast / noise,
            "bias_range": high / low,
        }
        sd = max(noise_sd(image, white) / contrast, LEAST_SD_LEVELS)
        return Shading(pure.levels(image), sd, zones, structures, figures)


def _brain_tissue(cortex: Cortex, shading: Shading) -> Array:
    """The cerebrum, and whatever tissue is solidly joined to it where the template has the rest of the brain."""
    assert cortex.wm is not None
    rest = (shading.zones >= Zone.WALL) & dilate(shading.structures > 0, 2) & (abs(shading.levels - 2.5) < 1)
    solid = erode(rest | (cortex.wm > 0.5))
    return (cortex.gm + cortex.wm > 0.5) | (rest & dilate(large_pieces(solid, 0.01), 2))


def _close_sulci(tissue: Volume) -> Array:
    coarse = tissue.grid.with_spacing(2.0)
    grown = fill_holes(grow(resample(tissue, coarse) > 0.5, coarse.spacing_mm, SULCUS_MM))
    return resample(Volume(shrink(grown, coarse.spacing_mm, SULCUS_MM), coarse.affine), tissue.grid) > 0.5


def delineate(head: Head, shading: Shading, steps: Steps, mask: Array | None = None) -> Anatomy:
    grid, spacing = head.scan.grid, head.scan.grid.spacing_mm
    with steps("partial volumes"):
        wm, csf = fractions(shading.levels, label_voxels(shading.levels, shading.sd, spacing))
    with steps("cortical ribbon"):
        cortex = find_ribbon(wm, csf, shading.levels, shading.zones, spacing)
    with steps("brain mask"):
        assert cortex.wm is not None
        tissue = _brain_tissue(cortex, shading)
        closed = _close_sulci(Volume(tissue, grid.affine))
        brain = dilate(closed | tissue) | (cortex.gm > 0) if mask is None else mask
        # Outside the cerebrum's surface only the ribbon counts: the rest is meninges and vessels.
        on_ribbon = (shading.zones == Zone.MANTLE) & (cortex.wm < 1) | (cortex.gm > 0)
        rest = dilate(tissue) & brain & ~on_ribbon
        wm = np.where(rest, wm, cortex.wm * on_ribbon * brain)
        gm = np.where(rest, 1 - wm - csf, cortex.gm)
        left = head.warp.left_half(grid)
    t1 = head.scan.data / head.bias * np.median(head.bias[brain][::11])
    return Anatomy(
        grid, t1, brain, gm, wm, (1 - gm - wm).clip(0) * brain, shading.structures, left, cortex, head.warp,
        head.figures | shading.figures,
    )  # fmt: skip
