"""`corthick.distance` and its command."""

import nibabel as nib
import numpy as np
import pytest
from typer.testing import CliRunner

import corthick
from corthick import InputError
from corthick.cli.main import app

AFFINE = np.array([[0, -2.0, 0, 30], [1, 0, 0, -5], [0, 0, 1.5, 0], [0, 0, 0, 1]])
SHAPE = (20, 12, 6)


def image(fill=0, at=(), affine=AFFINE, shape=SHAPE):
    data = np.full(shape, fill, np.float32)
    for where, value in at:
        data[where] = value
    return nib.Nifti1Image(data, affine)


SEEDS = image(at=[((0, 0, 0), 7), ((19, 0, 0), 3)])


def test_the_result_is_an_image_in_millimetres():
    found = corthick.distance(SEEDS)
    np.testing.assert_allclose(found.affine, AFFINE)
    assert found.get_fdata()[[5, 0, 0, 0], [0, 5, 0, 0], [0, 0, 4, 0]] == pytest.approx([5, 10, 6, 0])


def test_details_hold_cost_length_label_and_paths():
    found = corthick.distance(SEEDS, cost=image(3, [(np.s_[:, 8], np.nan)]), details=True)
    assert [one.get_fdata()[15, 0, 0] for one in (found.cost, found.length, found.labels)] == [12, 4, 3]
    assert np.isnan(found.length.get_fdata()[:, 8:]).all() and not found.labels.get_fdata()[:, 8:].any()
    np.testing.assert_allclose(found.path((30, -3, 0)), [(30, -3, 0), (30, -4, 0), (30, -5, 0)], atol=1e-5)
    with pytest.raises(InputError, match="No path reaches"):
        found.path((10, 0, 0))


def test_points_seed_a_2d_mask():
    found = corthick.distance([(30, -5, 0), (30, 14, 0)], mask=image(1, shape=SHAPE[:2]), details=True)
    assert found.labels.get_fdata()[[3, 17], 4].ravel().tolist() == [1, 2]
    assert found.cost.get_fdata()[6, 4] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("seeds", "options", "message"),
    [
        (image(), {}, "no seed"),
        (image(0.4), {}, "whole numbers"),
        (SEEDS, {"mask": image(0.7)}, "Threshold"),
        (SEEDS, {"mask": image(1, [((0, 0, 0), 0)])}, "1 of 2 seed voxels lie outside the mask"),
        (SEEDS, {"cost": image(1, [((0, 0, 0), np.inf)])}, "NaN or infinite"),
        (SEEDS, {"cost": image(1, [((4, 4, 4), -2)])}, "must not be negative"),
        (SEEDS, {"cost": image(1e38)}, "too large"),
        (SEEDS, {"mask": image(1, shape=(20, 12, 7))}, "not on the grid"),
        (SEEDS, {"cost": image(1, affine=np.eye(4))}, "affines differ"),
        (SEEDS, {"method": "astar"}, "marching, fstar"),
        ([(30, 0, 0)], {}, "need a grid"),
        ([(90, 0, 0)], {"mask": image(1)}, "outside the image"),
        ([(30, 0, 0), (30, 0.1, 0)], {"mask": image(1)}, "one voxel"),
        (np.ones(SHAPE), {"mask": image(1)}, "three numbers"),
    ],
)
def test_refusals(seeds, options, message):
    with pytest.raises(InputError, match=message):
        corthick.distance(seeds, **options)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.save(SEEDS, "seeds.nii")
    nib.save(image(2), "cost.nii")
    return lambda words: CliRunner().invoke(app, ["distance", *words.split()])


def test_the_command_writes_every_output(command):
    done = command(
        "--seeds seeds.nii --cost cost.nii -o new/d.nii.gz --length l.nii --labels n.nii "
        "--trace 20,-5,0 --paths p.tck --method fstar"
    )
    assert done.exit_code == 0
    assert [nib.load(name).get_fdata()[0, 5, 0] for name in ("new/d.nii.gz", "l.nii", "n.nii")] == [20, 10, 7]
    (path,) = nib.streamlines.load("p.tck").streamlines
    assert path[[0, -1]].tolist() == [[20, -5, 0], [30, -5, 0]]


@pytest.mark.parametrize(
    "words",
    [
        "-o d.nii",
        "--seeds seeds.nii -o seeds.nii",
        "--seeds seeds.nii -o d.txt",
        "--seeds seeds.nii -o d.nii --length d.nii",
        "--seeds seeds.nii -o d.nii --trace 20,-5,0",
        "--seeds seeds.nii -o d.nii --trace 99,0,0 --paths p.tck",
        "--point 1,2 --cost cost.nii -o d.nii",
    ],
)
def test_a_refused_command_writes_nothing(command, tmp_path, words):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert isinstance(command(words).exception, InputError)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
