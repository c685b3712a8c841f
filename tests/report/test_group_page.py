import numpy as np
from report.browser import open_page
from studies import analyse, thickness

from corthick.report.group_brain import _surface, effects_on_brain


def test_the_page_works_offline_and_names_stay_text(tmp_path):
    people = {"id": list(range(18)), "dx": ["<img src=x>", "$\\frac$", "对照"] * 6}
    values = thickness(people["id"])
    values.iloc[::3, 0] -= 1
    analyse(tmp_path, values, people, compare="dx").save(tmp_path / "out")
    with open_page(tmp_path / "out/report.html") as page:
        assert "<img src=x>" in page.inner_text(".headline")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True]
        assert page.locator(".brain option").count() == 8  # the F test and three pairs, each also thresholded
        assert "lh_bankssts" in page.locator("tr.marked").first.inner_text()


def test_an_effect_is_painted_on_its_own_region_and_side(tmp_path, monkeypatch):
    people = {"id": list(range(12)), "dx": ["AD", "NC"] * 6}
    values = thickness(people["id"], sd=0.01)
    values.loc[::2, "lh_lateraloccipital"] -= 0.5
    tests = analyse(tmp_path, values, people, compare="dx").findings.tables["regions"]
    monkeypatch.setattr("corthick.report.group_brain.brain_view", lambda brain, layers, **_: layers)
    effect, _ = effects_on_brain("dk", tests, {}, 0.05)
    x, y, _ = _surface()[0].vertices_mm[effect.values < -0.4].T
    assert len(x) > 100 and x.max() < 0 and np.median(y) < -80
