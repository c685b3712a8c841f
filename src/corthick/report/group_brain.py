"""A group's effects, painted on the template."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from corthick.volume import Volume


def effects_on_brain(
    atlas: str | None, tests: pd.DataFrame, maps: Mapping[str, Mapping[str, Volume]], level: float, icc: bool
) -> dict[str, Any] | None:
    return None  # no atlas is bundled yet
