"""The cortical ribbon: the grey matter that lies on the cerebral white matter (Acosta 2009, 2.3)."""

import numpy as np

from corthick.atlas.structures import Zone
from corthick.filters.morphology import connected_to, dilate, fill_holes, grow
from corthick.runtime import kernel
from corthick.tissue.cortex import Cortex
from corthick.tissue.front import CSF_DELAY, Front, march, white_voxels
from corthick.tissue.layer import build_layer
from corthick.volume import Array

THICKEST_MM = 6.0
TRUNK_MM = 1.0
BRANCH_MM = 8.0
VALLEY_NOISE = 0.1  # CSF fractions below this do not count as having crossed a sulcus
VALLEY_GAIN = 1.5


def cerebral_white(wm: Array, levels: Array, zones: Array, spacing_mm: Array) -> Array:
    """The white matter of the hemispheres with all it encloses, without the fat and vessels that touch it."""
    core = zones == Zone.CORE
    bright = white_voxels(wm) & (levels < 3.8) & ((zones == Zone.MANTLE) | (zones == Zone.WALL))
    # White matter never touches CSF, but anything bright in the meninges does.
    sheltered = bright & ~dilate(levels < 1.5)
    trunk = connected_to(sheltered | core, core, diagonal=True)
    return trunk | (dilate(trunk) & bright)


@kernel
def _behind_valleys(
    order: Array,
    links: Array,
    slope: Array,
    spacing: Array,
    csf: Array,
    noise: float,
    gain: float,
    depth: Array,
) -> None:
    """Raise each voxel's CSF to what the front has crossed before it, and measure its depth."""
    crossed = np.zeros(len(csf), np.float32)
    for n in order:
        size = np.sqrt(slope[n, 0] ** 2 + slope[n, 1] ** 2 + slope[n, 2] ** 2)
        weight, before, deep = 1e-9, 0.0, 0.0
        for axis in range(3):
            m, w = links[n, 2 * axis + (slope[n, axis] < 0)], abs(slope[n, axis]) / spacing[axis]
            weight += w
            if m >= 0:
                before, deep = before + w * crossed[m], deep + w * depth[m]
        if size > 0:
            step = size / weight
            csf[n] = max(csf[n], min(gain * before / weight, 1.0))
            crossed[n] = before / weight + step * max(csf[n] - noise, 0.0)
            depth[n] = deep / weight + step


def _outside_fraction(front: Front, csf: Array) -> Array:
    """Dura, vessels and cerebellum look like cortex, but lie beyond some CSF or too far from the white matter."""
    layer = front.layer
    outside, depth = layer.gather(csf), np.zeros(len(front.time), np.float32)
    _behind_valleys(
        np.argsort(front.time),
        layer.links,
        front.slope,
        layer.spacing_mm,
        outside,
        VALLEY_NOISE,
        VALLEY_GAIN,
        depth,
    )
    outside[front.foot < 0] = 1
    return layer.scatter(np.maximum(outside, np.clip(depth - THICKEST_MM + 1, 0, 1)), 1)


def find_ribbon(wm: Array, csf: Array, levels: Array, zones: Array, spacing_mm: Array) -> Cortex:
    white = cerebral_white(wm, levels, zones, spacing_mm)
    wall = zones == Zone.WALL
    inner = fill_holes(white | wall) & ~(wall & ~white)
    filled = (inner & ~white) | (zones == Zone.CORE)
    covered = np.where(dilate(filled) & inner | filled, np.float32(1), wm * dilate(inner, 2))
    covered[~inner & (covered >= 0.5)] = 0
    void = wall & ~inner & (csf < 0.5)

    reachable = (zones == Zone.MANTLE) | (zones == Zone.TENTORIUM)
    member = grow(inner, spacing_mm, THICKEST_MM) & reachable & ~inner & (csf < 1) & (levels < 3.2)
    layer = build_layer(member, inner, void, covered, csf, spacing_mm)
    outside = _outside_fraction(march(layer, 1 + CSF_DELAY * layer.gather(csf)), csf)
    outside[inner] = 0
    covered = np.minimum(covered, 1 - outside)
    gm = (1 - outside - covered) * reachable
    return Cortex(gm, covered, spacing_mm, levels, void)
