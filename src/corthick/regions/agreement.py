"""Where several definitions of thickness agree, and where they do not."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

MEAN = "thickness_mean_mm"
# About twice what a rescan changes a regional mean by; a smaller spread could be noise.
TOLERANCE_PERCENT = 7.0


def compare_methods(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row a region, from each method's regional table of one scan and atlas.

    Definitions differ by an overall offset, which says nothing about a region. `<method>_departure_mm` is
    what remains of a method's distance from the consensus once its median offset is taken away, and
    `spread_mm` is the range of those. Only regions that every method measured get a verdict.
    """
    if len(tables) < 2:
        raise ValueError("Comparing methods needs the tables of at least two.")
    first = next(iter(tables.values())).set_index("index")
    means = pd.DataFrame({method: table.set_index("index")[MEAN] for method, table in tables.items()})
    means = means.reindex(first.index)
    complete = means.dropna()
    consensus = complete.mean(axis=1)
    level = complete - complete.sub(consensus, axis=0).median()
    departures = level.sub(level.median(axis=1), axis=0)
    spread = departures.max(axis=1) - departures.min(axis=1)
    percent = 100 * spread / consensus

    result = first[["name", "hemisphere"]].join(
        [means.add_suffix("_mean_mm"), departures.add_suffix("_departure_mm")]
    )
    result["consensus_mm"], result["spread_mm"], result["spread_percent"] = consensus, spread, percent
    differs = percent > TOLERANCE_PERCENT
    verdict = differs.map({False: "agree", True: "disagree"})
    result["agreement"] = verdict.reindex(first.index, fill_value="not measured")
    # Of two methods, neither is the odd one out.
    odd = np.array(list(tables))[departures.abs().to_numpy().argmax(axis=1)]
    result["furthest_method"] = pd.Series(odd, complete.index).where(differs & (len(tables) > 2))
    return result.reset_index()
