"""What can be said of a scenario without running it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.links.effects import LINK_SETTINGS
from agent.usercode import blaming_user_code
from consensim.analysis.prediction import predicted_limit
from consensim.analysis.scale import USUAL_TOLERANCE, measure_scale
from consensim.analysis.solver.solutions import Solution
from consensim.analysis.summary import plain
from consensim.analysis.verdicts.conditioning import bad_conditioning
from consensim.analysis.verdicts.survivors import Survivors
from consensim.engines import preflight
from consensim.scenario import Scenario, setup_of


@dataclass(frozen=True, eq=False)
class Check:
    """What is known of a scenario before it runs."""

    name: str
    agents: list[str]
    links: int
    balanced: bool
    left_eigenvector: Array
    """ξ, in the order of `agents`."""
    optimum: Array
    """Over the agents alive at the end. NaN where the solver finds none."""
    predicted_limit: Array | None
    """Where `adaptive` ends, if it is stable. None unless all delays are constant and nothing is lost."""
    warnings: list[str]
    link_settings: list[dict[str, Any]] = field(default_factory=list)
    """Each link's source, target, weight and settings, as they were read."""
    coordinates: list[str] = field(default_factory=list)
    rows: int = 0
    """Of data, over all agents."""
    optimum_kind: str = "unverified"
    """global, best-found, given, unverified or none."""
    optimum_unique: bool | None = None
    optimum_moves: bool = False
    """The costs or problem.optimum depend on t, and `optimum` is that at the end."""
    tolerance: float = USUAL_TOLERANCE
    """The distance from the optimum that will count as arrived."""

    @property
    def predicted_bias(self) -> float | None:
        return None if self.predicted_limit is None else float(np.linalg.norm(self.predicted_limit - self.optimum))

    @property
    def summary(self) -> dict[str, Any]:
        return {key: plain(value) for key, value in vars(self).items()} | {
            "left_eigenvector": dict(zip(self.agents, self.left_eigenvector.tolist(), strict=True)),
            "predicted_bias": self.predicted_bias,
        }


def check(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **common: Any
) -> Check:
    """Validates without running, and gives ξ, the optimum and where `adaptive` will end."""
    setup = setup_of(scenario, settings, common)
    preflight.check_size(setup, "batch")
    preflight.check_starts(setup)
    preflight.rehearse(setup)
    alive = setup.alive_at(setup.common.steps)
    with np.errstate(all="ignore"), blaming_user_code():
        solution = Solution(setup, alive)
        best = solution.at(setup.common.steps)
        limit, conditioning = predicted_limit(setup, best.point), bad_conditioning(setup, solution.cost, best)
    scale = measure_scale(setup, solution)
    warnings = [*setup.warnings, *scale.warnings, *filter(None, [best.warning, conditioning])]
    if gap := Survivors(setup, alive, setup.common.steps).gap:
        warnings.append(f"After the events the network is no longer strongly connected: {gap}.")
    graph = setup.graph
    links = [
        {"source": link.source, "target": target, "weight": link.weight}
        | {key: link.faults[key] for key in LINK_SETTINGS}
        for link, target in setup.links
    ]
    return Check(
        setup.name, graph.ids, len(links), graph.balanced, graph.left_eigenvector, best.point, limit, warnings,
        links, list(setup.coordinates), setup.rows, best.kind, best.unique, setup.moves, scale.tolerance,
    )  # fmt: skip
