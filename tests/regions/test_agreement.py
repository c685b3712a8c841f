import numpy as np
import pandas as pd
import pytest

from corthick.regions.agreement import compare_methods

MM = np.array([2.0, 2.2, 2.5, 2.8, 3.0, 3.3])


def table(mm):
    return pd.DataFrame(
        {"index": range(1, 7), "name": list("abcdef"), "hemisphere": "L", "thickness_mean_mm": mm}
    )


def test_an_overall_offset_is_no_disagreement():
    result = compare_methods({"laplace": table(MM), "line": table(MM - 0.4)})
    assert set(result["agreement"]) == {"agree"}
    np.testing.assert_allclose(result["spread_mm"], 0, atol=1e-12)
    np.testing.assert_allclose(result["consensus_mm"], MM - 0.2)


def test_the_region_and_the_method_that_depart_are_named():
    edge = table(MM + 0.2 + 0.5 * (MM == 2.5))[::-1]
    result = compare_methods({"laplace": table(MM), "line": table(MM - 0.3), "edge": edge}).set_index("name")
    assert result.index[result["agreement"] == "disagree"].tolist() == ["c"]
    assert result["furthest_method"].dropna().to_dict() == {"c": "edge"}
    assert result.loc["c", ["edge_departure_mm", "line_departure_mm"]].tolist() == pytest.approx([0.5, 0])


def test_two_methods_have_no_odd_one_out():
    result = compare_methods({"laplace": table(MM), "line": table(MM + (MM == 2.5))})
    assert result["agreement"][2] == "disagree"
    assert result["furthest_method"].isna().all()


@pytest.mark.parametrize("missing", [1, 6])
def test_a_region_that_one_method_missed_gets_no_verdict(missing):
    result = compare_methods(
        {"laplace": table(MM), "line": table(np.where(np.arange(6) < missing, np.nan, MM))}
    )
    assert result["agreement"].tolist() == ["not measured"] * missing + ["agree"] * (6 - missing)
    assert result["spread_mm"].isna().sum() == missing


def test_one_method_cannot_be_compared():
    with pytest.raises(ValueError, match="at least two"):
        compare_methods({"line": table(MM)})
