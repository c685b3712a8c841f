"""Parting the banks of sulci where the fronts from their white surfaces meet."""

import numpy as np

from corthick.runtime import parallel_kernel, prange
from corthick.tissue.front import Front
from corthick.tissue.layer import OUTER, SHORTEST_LINK, Layer
from corthick.volume import Array

OPPOSED_COSINE = 0.5  # fronts that meet at more than 60 degrees come from two banks
# Fronts also meet just above each dent in the white surface. A sulcus lies deeper
# than this share of the cortex's typical thickness.
SHALLOWEST_SULCUS = 0.5


@parallel_kernel
def _cut(
    rows: Array,
    front_links: Array,
    time: Array,
    slope: Array,
    least: float,
    cosine: float,
    links: Array,
    lengths: Array,
) -> None:
    for n in prange(len(rows)):
        p = rows[n]
        for side in range(6):
            if links[n, side] < 0:
                continue
            q, axis, sign = front_links[p, side], side // 2, 2 * (side % 2) - 1
            dot, pp, qq = 0.0, 0.0, 0.0
            for a in range(3):
                dot, pp, qq = dot + slope[p, a] * slope[q, a], pp + slope[p, a] ** 2, qq + slope[q, a] ** 2
            ours, theirs, h = sign * slope[p, axis], sign * slope[q, axis], lengths[n, side]
            if dot < cosine * np.sqrt(pp * qq) and ours > theirs:
                share = (time[q] - time[p] - theirs * h) / ((ours - theirs) * h)
                share = min(max(share, SHORTEST_LINK), 1 - SHORTEST_LINK)
                if (time[p] + time[q] + (share * ours - (1 - share) * theirs) * h) / 2 >= least:
                    links[n, side], lengths[n, side] = OUTER, share * h


def part_banks(layer: Layer, front: Front) -> None:
    """Turn each link of the layer that crosses a sulcus into an outer boundary, in place."""
    rows = layer.gather(front.layer.node)
    typical_mm = 2 * float(np.median(front.time[rows]))
    least = SHALLOWEST_SULCUS * typical_mm
    _cut(
        rows, front.layer.links, front.time, front.slope, least, OPPOSED_COSINE, layer.links, layer.lengths_mm
    )
