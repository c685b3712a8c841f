"""From a bias-corrected brain to tissue fractions, the cortical ribbon and the brain mask."""

from dataclasses import dataclass

import numpy as np

from corthick.atlas import template
from corthick.atlas.structures import Structure, Zone
from corthick.filters.morphology import dilate, erode
from corthick.filters.smoothing import gaussian
from corthick.progress import Steps
from corthick.tissue.anatomy import Anatomy
from corthick.tissue.head import Head
from corthick.tissue.levels import find_pure_tissues
from corthick.tissue.mask import brain_mask, brain_tissue
from corthick.tissue.noise import clean, distant_noise_sd, finest_noise_sd, noise_sd, restore_detail
from corthick.tissue.partial_volume import fractions, label_voxels
from corthick.tissue.ribbon import find_ribbon
from corthick.tissue.white import template_hull
from corthick.volume import Array, Volume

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
        noise = max(distant_noise_sd(image, white), finest_noise_sd(image, grey), 1e-3)
        amplified = np.clip(np.median(head.bias[white]) / head.bias, 0.3, 3)
        raw, image = image, clean(image, noise * amplified, wm - gm)
        detailed = restore_detail(image, raw)
    with steps("partial volumes"):
        signal = (head.scan.data > 0) if mask is None else mask
        image, detailed = image * signal, detailed * signal
        pure = find_pure_tissues(image, grid, zones, structures, head.means)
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
        # The faint white surface needs all the denoising. The pial one is clear, and its sulci are narrow.
        levels = np.maximum(pure.levels(image), 2) + np.minimum(pure.levels(detailed) - 2, 0)
        return Shading(levels, sd, zones, structures, figures)


def delineate(head: Head, shading: Shading, steps: Steps, mask: Array | None = None) -> Anatomy:
    grid, spacing = head.scan.grid, head.scan.grid.spacing_mm
    with steps("partial volumes"):
        wm, csf = fractions(shading.levels, label_voxels(shading.levels, shading.sd, spacing))
    with steps("cortical ribbon"):
        cortex = find_ribbon(
            wm, csf, shading.levels, shading.zones, template_hull(shading.structures, spacing), spacing
        )
    with steps("brain mask"):
        assert cortex.wm is not None and cortex.too_deep is not None
        tissue = brain_tissue(cortex, shading.levels, shading.zones, shading.structures)
        brain = brain_mask(Volume(tissue, grid.affine)) | (cortex.gm > 0) if mask is None else mask
        # Outside the cerebrum's surface only the ribbon counts: the rest is meninges and vessels.
        on_ribbon = (shading.zones == Zone.MANTLE) & (cortex.wm < 1) | (cortex.gm > 0)
        rest = dilate(tissue) & brain & ~on_ribbon
        wm = np.where(rest, wm, cortex.wm * on_ribbon * brain)
        gm = np.where(rest, 1 - wm - csf, cortex.gm + cortex.too_deep * brain)
        left = head.warp.left_half(grid)
    t1 = head.scan.data / head.bias * np.median(head.bias[brain][::11])
    return Anatomy(
        grid, t1, brain, gm, wm, (1 - gm - wm).clip(0) * brain, shading.structures, left, cortex, head.warp,
        head.figures | shading.figures,
    )  # fmt: skip
