"""The optional features, by name. Each is a folder in consensim/features/, and shared code imports none of them.

A folder has those of these modules that the feature needs. Each layer loads only its own, so that an agent's process
never loads a schema or a chart.

    keys.py     `Keys`, the feature's table in a scenario, which has the folder's name
    stage.py    `STAGE`, which acts at each step of a run whose scenario has that table
    results.py  `FEATURE`, its part of the verdict, the summary and the printed lines
    charts.py   `charts(result)`, its figures
"""

import importlib.util
from functools import cache
from types import ModuleType
from typing import Literal

# In the order in which their sentences, lines and charts come.
FEATURES = (
    "tracking",
    "requirements",
    "metrics",
    "devices",
    "places",
    "bodies",
    "dispatch",
    "triggers",
    "attacks",
    "constraints",
)

FeaturePart = Literal["keys", "stage", "results", "charts"]


@cache
def feature_part(feature: str, part: FeaturePart) -> ModuleType | None:
    """Loads that module of a feature, if it has one."""
    name = f"consensim.features.{feature}.{part}"
    return importlib.import_module(name) if feature in FEATURES and importlib.util.find_spec(name) else None


def feature_parts(part: FeaturePart) -> dict[str, ModuleType]:
    """Loads that module of every feature that has one."""
    return {feature: module for feature in FEATURES if (module := feature_part(feature, part))}
