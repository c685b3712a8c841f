"""How the source atlases' labels are grouped."""

from corthick.atlas.structures import Structure

# FreeSurfer's label numbers.
ASEG_STRUCTURES = {
    Structure.WHITE: (2, 41, 77),
    Structure.DEEP_GREY: (10, 11, 12, 13, 26, 28, 30, 49, 50, 51, 52, 58, 60, 62, 80, 85),
    Structure.VENTRICLE: (4, 5, 14, 31, 43, 44, 63),
    Structure.HIPPOCAMPUS: (17, 18, 53, 54),
    Structure.CEREBELLUM: (7, 8, 46, 47),
    Structure.BRAIN_STEM: (16,),
    Structure.CALLOSUM: (251, 252, 253, 254, 255),
}

AAL_NOT_CORTEX = (
    "Hippocampus",
    "Amygdala",
    "Caudate",
    "Putamen",
    "Pallidum",
    "Thalamus",
    "Cerebelum",
    "Vermis",
)

# The grouping of Desikan 2006, with the insula on its own.
LOBES = {
    "frontal": (
        "superiorfrontal",
        "rostralmiddlefrontal",
        "caudalmiddlefrontal",
        "parsopercularis",
        "parstriangularis",
        "parsorbitalis",
        "lateralorbitofrontal",
        "medialorbitofrontal",
        "precentral",
        "paracentral",
        "frontalpole",
    ),
    "parietal": ("superiorparietal", "inferiorparietal", "supramarginal", "postcentral", "precuneus"),
    "temporal": (
        "superiortemporal",
        "middletemporal",
        "inferiortemporal",
        "bankssts",
        "fusiform",
        "transversetemporal",
        "entorhinal",
        "temporalpole",
        "parahippocampal",
    ),
    "occipital": ("lateraloccipital", "lingual", "cuneus", "pericalcarine"),
    "cingulate": (
        "rostralanteriorcingulate",
        "caudalanteriorcingulate",
        "posteriorcingulate",
        "isthmuscingulate",
    ),
    "insula": ("insula",),
}
