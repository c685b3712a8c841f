"""Local intensities of the pure tissues, and the scan on a scale where CSF is 1, GM 2 and WM 3.

White matter darkens with age and towards the poles, and myelin brightens the motor and visual
cortex. No smooth bias field can follow both, so each tissue gets a field of its own.
"""

from dataclasses import dataclass

import numpy as np

from corthick.atlas.structures import Zone
from corthick.filters.morphology import dilate, distance_to, erode, large_pieces
from corthick.filters.sampling import resample
from corthick.filters.smoothing import convolve, downsample, gaussian
from corthick.volume import Array, Grid, Volume

WHITE_SIGMA_MM = 4.0
GREY_SIGMA_MM = 5.0
FLATNESS = 0.6  # of the GM/WM contrast: neighbourhoods that vary less than this are pure
ROUNDS = 2
PURE_CSF_MM3 = 80.0
CHANCE = 0.4
GREY_DEPTH_MM = 3.0
WHITE_EROSION = 1


@dataclass(frozen=True, eq=False)
class PureTissues:
    csf: float
    gm: Array
    wm: Array

    def levels(self, image: Array) -> Array:
        above = image - self.gm
        return 2 + above / np.where(above > 0, self.wm - self.gm, self.gm - np.float32(self.csf))


def local_mean(image: Array, weight: Array, grid: Grid, sigma_mm: float) -> Array:
    """The weighted mean near each voxel; where there is little weight, that of a wider region."""
    coarse = grid.with_spacing(3.0)
    total, mass = (downsample(Volume(a, grid.affine), coarse) for a in (image * weight, weight))
    mean, little = total.sum() / (mass.sum() + 1e-12), 0.1 * (mass**2).sum() / (mass.sum() + 1e-12) + 1e-12
    for sigma in (3 * sigma_mm / 3.0, sigma_mm / 3.0):
        mean = (gaussian(total, sigma) + 0.2 * little * mean) / (gaussian(mass, sigma) + 0.2 * little)
    return resample(Volume(np.pad(mean, 1, "edge"), coarse.crop((slice(-1, 0),) * 3).affine), grid)


def noise_sd(image: Array, white: Array) -> float:
    """From the white matter's departures from its own smoothed copy, which also sees correlated noise."""
    residual = (image - gaussian(image, 1.0))[white]
    return float(1.4826 * np.median(abs(residual)) / 0.95)


def finest_noise_sd(image: Array, region: Array) -> float:
    """From second differences along all three axes, which anatomy hardly has. It needs no even tissue."""
    return float(
        1.4826 * np.median(abs(convolve(image, [np.array([1, -2, 1]) / np.sqrt(6)] * 3)[region][::3]))
    )


def pure_csf(image: Array, grid: Grid, enclosed: Array, noise: float) -> float:
    """The intensity of the darkest fluid in the sulci.

    A young brain has almost no pure CSF, so a class mean or median would be far too bright, and
    would thin its cortex against that of an old one.
    """
    inside = enclosed & erode(image > 0, 2)
    smooth, values = gaussian(image, 0.8 / grid.spacing_mm)[inside], image[inside]
    count = min(round(PURE_CSF_MM3 / grid.voxel_mm3), len(values) - 1)
    limit = np.partition(smooth, count)[count]
    # The darkest voxels are partly so by chance: take in all that noise cannot tell from them.
    for _ in range(3):
        level = float(np.median(values[smooth <= limit]))
        limit = max(limit, level + CHANCE * noise)
    return level


def find_pure_tissues(
    image: Array, grid: Grid, zones: Array, enclosed: Array, means: Array, noise: float
) -> PureTissues:
    """Refine the class `means`, which partial volumes bias, from voxels with an even neighbourhood.

    `enclosed` is the inside of the brain, where what is dark is CSF and not bone.
    """
    csf, gm, wm = (
        pure_csf(image, grid, enclosed & (zones == Zone.MANTLE) & dilate(image > means[1] * 0.9, 3), noise),
        float(means[1]),
        float(means[2]),
    )
    pure = PureTissues(csf, np.full_like(image, gm), np.full_like(image, wm))
    sigma = 0.7 * np.maximum(1 / grid.spacing_mm, 1)
    variance = np.maximum(gaussian(image**2, sigma) - gaussian(image, sigma) ** 2, 0)
    even = 1 / (1 + variance / np.float32((FLATNESS * (wm - gm)) ** 2)) ** 2
    mantle = zones == Zone.MANTLE
    cerebrum = mantle | (zones == Zone.CORE)
    for _ in range(ROUNDS):
        levels = pure.levels(image)
        white = large_pieces((levels > 2.5) & (levels < 3.7) & cerebrum, 0.1)
        depth = distance_to(white, grid.spacing_mm, 3.0)
        white_weight = (
            even
            * erode(white, WHITE_EROSION)
            * np.clip((levels - 2.5) / 0.3, 0, 1)
            * np.where(mantle, 1, np.float32(0.1))
        )
        grey_weight = even * mantle * (depth <= GREY_DEPTH_MM) * np.clip((0.6 - abs(levels - 2)) / 0.3, 0, 1)
        white_field = local_mean(image, white_weight, grid, WHITE_SIGMA_MM)
        grey_field = local_mean(image / white_field, grey_weight, grid, GREY_SIGMA_MM) * white_field
        pure = PureTissues(csf, grey_field, white_field)
    return pure
