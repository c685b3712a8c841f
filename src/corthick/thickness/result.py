"""What every definition of thickness returns."""

from dataclasses import dataclass

from corthick.volume import Array


@dataclass(frozen=True, eq=False)
class Thickness:
    """A thickness map, on the grid of the cortex that was measured."""

    mm: Array  # float32; NaN where GM <= 0.5 or nothing could be measured
    # The area each voxel stands for in regional figures; 0 for voxels that take no part.
    # None means GM volume over thickness.
    area_mm2: Array | None = None
