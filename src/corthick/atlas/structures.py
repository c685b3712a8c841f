"""The gross structures that the template brings to a scan."""

from enum import IntEnum


class Structure(IntEnum):
    OUTSIDE = 0
    CORTEX = 1
    WHITE = 2  # cerebral white matter
    DEEP_GREY = 3  # thalamus, basal ganglia and ventral diencephalon
    VENTRICLE = 4
    HIPPOCAMPUS = 5  # with the amygdala
    CEREBELLUM = 6
    BRAIN_STEM = 7
    CALLOSUM = 8  # within about 3 mm of the midline
