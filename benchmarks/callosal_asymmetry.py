"""How true and how repeatable the asymmetry of `corthick callosal` is.

    python benchmarks/callosal_asymmetry.py known
    python benchmarks/callosal_asymmetry.py rescan DATA

`known` measures the symmetric template as it is, moved by part of a voxel, and with one hemisphere
stretched. `rescan` measures the scans of DATA/oasis/scans.tsv, in which some people appear twice.
"""

import argparse
import io
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import corthick
from corthick.atlas import template

SHIFT_MM = 0.35
STRETCHES = (1.05, 1.10)
PARTS = 5  # of the section, from the rostrum to the splenium


def deformed_template(source_x_mm):
    """The template, with each x showing what it has at `source_x_mm(x)`."""
    t1 = template.load("t1")
    indices = np.indices(t1.data.shape, np.float32)
    indices[0] = source_x_mm(indices[0] + t1.affine[0, 3]) - t1.affine[0, 3]
    brain = ndimage.map_coordinates((t1.data > 0).astype(np.float32), indices, order=1) > 0.5
    return nib.Nifti1Image(ndimage.map_coordinates(t1.data, indices).clip(0) * brain, t1.affine)


def lengthening_mm(result, stretch):
    """How much stretching lengthens the right paths. A cheapest path's re-routing is of second order."""
    paths = nib.streamlines.TckFile.load(io.BytesIO(result.files["desc-callosal_paths.tck"])).streamlines
    steps = [np.diff(path, axis=0) for path in paths if path[-1, 0] > 0]
    return np.mean(
        [np.sum(np.linalg.norm(s * (stretch, 1, 1), axis=1) - np.linalg.norm(s, axis=1)) for s in steps]
    )


def known(cost):
    def report(name, result, expected_mm):
        found, regions = result.summary["distance_difference_mm"], result.table["distance_difference_mm"]
        spread = "" if expected_mm else f"; largest in a region {regions.abs().max():.3f}"
        print(f"{name:28} left minus right {found:+.3f} mm, expected {expected_mm:+.3f}{spread}", flush=True)

    plain = corthick.callosal(deformed_template(lambda x: x), cost=cost)
    report("symmetric", plain, 0)
    report(
        f"moved by {SHIFT_MM} mm", corthick.callosal(deformed_template(lambda x: x - SHIFT_MM), cost=cost), 0
    )
    for stretch in STRETCHES:
        scan = deformed_template(lambda x, stretch=stretch: np.where(x > 0, x / stretch, x))
        report(
            f"right stretched by {stretch - 1:.0%}",
            corthick.callosal(scan, cost=cost),
            -lengthening_mm(plain, stretch),
        )


def asymmetries(result):
    """Left minus right in mm, by kind of measure and place."""
    pairs, cells = result.table.set_index("name"), result.files["desc-catchment_dseg.tsv"].dropna()
    part = np.minimum((cells["position"] * PARTS).astype(int), PARTS - 1)
    area = cells["area_left_mm2"] + cells["area_right_mm2"]
    return pd.concat(
        {
            "distance, whole hemisphere": pd.Series({"all": result.summary["distance_difference_mm"]}),
            "distance, by region": pairs["distance_difference_mm"],
            "distance, by fifth of the section": (cells["distance_difference_mm"] * area).groupby(part).sum()
            / area.groupby(part).sum(),
            "thickness, by region": pairs["thickness_difference_mm"],
        }
    )


def rescan(data, cost):
    scans, rows = pd.read_csv(data / "oasis/scans.tsv", sep="\t"), []
    for name in scans["scan"]:
        result = corthick.callosal(data / f"oasis/{name}_T1w.nii.gz", cost=cost)
        rows.append(asymmetries(result))
        summary = result.summary
        print(
            f"{name}: {summary['quality']['verdict']}, "
            f"left minus right {summary['distance_difference_mm']:+.2f} mm, "
            f"distance step {summary['seconds']['callosal distances']:.1f} s",
            flush=True,
        )
    people = pd.DataFrame(rows).groupby(scans["person"])
    # Both are standard deviations of one scan's value, pooled over places by their variances.
    variances = pd.DataFrame(
        {"rescan SD, mm": people.var().mean(), "SD between people, mm": people.first().var()}
    )
    print(f"\n{(people.size() == 2).sum()} people scanned twice, {people.ngroups} in all")
    print(np.sqrt(variances.groupby(level=0, sort=False).mean()).round(3).to_string())
    print("\nLeast repeatable regions")
    print(np.sqrt(variances.loc["distance, by region"].nlargest(4, "rescan SD, mm")).round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=("known", "rescan"))
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--cost", default="posterior")
    args = parser.parse_args()
    if args.experiment == "known":
        known(args.cost)
    elif args.data:
        rescan(args.data, args.cost)
    else:
        parser.error("rescan needs the data folder")
