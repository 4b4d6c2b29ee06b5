"""What can be said of a scenario without running it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.baselines.consensus import Consensus
from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.analysis.scale import USUAL_TOLERANCE, measure_scale
from consensim.analysis.traffic import frame_bytes, shared_parts
from consensim.analysis.verdicts.conditioning import bad_conditioning
from consensim.analysis.verdicts.feature import check_features, features_of
from consensim.analysis.verdicts.survivors import Survivors
from consensim.checking.prediction import consensus_limit, link_delays, predicted_limit
from consensim.engines import preflight
from consensim.results.documents import plain
from consensim.scenario import Scenario, setup_of
from consensim.solver.solutions import Solution
from scenarios.graphs.critical import critical_parts


@dataclass(frozen=True, eq=False)
class Check:
    """What `check` returns: all that is known of a scenario before it runs."""

    name: str
    """The scenario's name."""
    agents: list[str]
    """The ids, in natural order."""
    links: int
    """How many one-way links there are."""
    balanced: bool
    """Whether each agent is heard with as much weight as it hears."""
    left_eigenvector: Array
    """ξ, in the order of `agents`."""
    optimum: Array
    """Over the agents alive at the end. NaN where the solver finds none."""
    predicted_limit: Array | None
    """Where the algorithm `predicted_for` ends, if it is stable. None unless the only fault is constant delay."""
    warnings: list[str]
    """Whatever was skipped, guessed or looks wrong, in sentences."""
    link_settings: list[dict[str, Any]] = field(default_factory=list)
    """Each link's source, target, weight and settings, as they were read."""
    coordinates: list[str] = field(default_factory=list)
    """A name for each coordinate of x."""
    rows: int = 0
    """How many rows of data the agents hold in all."""
    optimum_kind: str = "unverified"
    """global, best-found, given, unverified, none or agreement."""
    optimum_unique: bool | None = None
    """Whether there is only one minimiser. None where the solver cannot tell."""
    optimum_moves: bool = False
    """The costs or problem.optimum depend on t, and `optimum` is that at the end."""
    tolerance: float = USUAL_TOLERANCE
    """The distance from the optimum that will count as arrived."""
    binding_constraints: list[dict[str, Any]] = field(default_factory=list)
    """Each `constraint` on whose edge the optimum lies, with its `agent`, which is None for a common one."""
    optimal_outputs: dict[str, Any] = field(default_factory=dict)
    """What each agent of a dispatch or an allocation makes at the optimum, by id."""
    link_delays: list[dict[str, Any]] = field(default_factory=list)
    """Each link's source and target, and the `least`, `mean` and `greatest` delay of the frames that it delivers."""
    delays_sampled: bool = False
    """The run has too many frames to look at them all, so `link_delays` is from a part of them."""
    predicted_for: str = "adaptive"
    """That is `consensus` if the scenario runs it, and otherwise `adaptive`."""
    leaders: list[str] = field(default_factory=list)
    """The agents that reach all the others, if not every agent does."""
    targets: dict[str, list[float]] = field(default_factory=dict)
    """Where each agent should end, if they have targets of their own."""
    robustness: int | None = None
    """Under an attack or `trimmed-mean`: the largest r for which the graph is r-robust, unless that takes too long."""
    robustness_matters: bool = False
    """There is an attack, or the algorithm is `trimmed-mean`."""
    critical_links: list[str] = field(default_factory=list)
    """Those, each as "A -> B", whose loss breaks the connection that the goal needs."""
    critical_agents: list[str] = field(default_factory=list)
    """Those whose loss breaks it among the others."""
    frame_bytes: float = 0.0
    """The size of one frame, once its sender has heard of all ids."""
    optimal_total_cost: float | None = None
    """What the optimal outputs of a dispatch or an allocation cost together."""
    shared_parts: dict[str, int | str] = field(default_factory=dict)
    """The parts of a frame: how many numbers each has, or "by id" for one that has a number for each id."""
    algorithm: str = "adaptive"
    """The one that the scenario runs."""
    requirements: list[str] = field(default_factory=list)
    """What must hold while it runs."""
    changes: int = 0
    """At how many steps readings change a cost."""

    @property
    def predicted_bias(self) -> float | None:
        """The distance from `predicted_limit` to the optimum."""
        if self.predicted_limit is None or np.isnan(self.optimum).any():
            return None
        return float(np.linalg.norm(self.predicted_limit - self.optimum))

    @property
    def summary(self) -> dict[str, Any]:
        """All of this as plain data, as `consensim check --json` prints it."""
        return {key: plain(value) for key, value in vars(self).items()} | {
            "left_eigenvector": dict(zip(self.agents, self.left_eigenvector.tolist(), strict=True)),
            "predicted_bias": self.predicted_bias,
        }


def check(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **common: Any
) -> Check:
    """Validates a scenario without running it, and solves its problem centrally.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key, such as {"links.delay": 0.2}.
        **common: Overrides by short name, such as delay=0.2. `Scenario.replace` lists them.

    Returns:
        A `Check`, with the left eigenvector ξ, the optimum, and the point at which `adaptive` will end.

    Raises:
        InputError: The scenario, or a file that it names, is wrong.
    """
    setup = setup_of(scenario, settings, common)
    preflight.check_size(setup, "batch")
    preflight.check_starts(setup)
    check_features(setup, preflight.try_one_step(setup))
    last_step = setup.spec.steps
    alive = setup.judged_at(last_step)
    features = features_of(setup)
    is_consensus = setup.algorithm is Consensus
    with np.errstate(all="ignore"), blaming_user_code():
        solution = Solution(setup, alive)
        best = solution.at(last_step)
        solution.cost.set_time(setup.time_of(last_step))
        limit = consensus_limit(setup) if is_consensus else predicted_limit(setup, best.point)
        conditioning = bad_conditioning(setup, solution.cost, best)
        of_features = {key: value for each in features for key, value in each.foresee(setup, solution, best).items()}
        delays, delays_sampled = link_delays(setup)
    targets = setup.targets_at([last_step])
    scale = measure_scale(setup, solution)
    # A plugin may have an input of its own, and then starts that agree are no fault.
    may_be_driven = setup.algorithm not in BUILT_IN or any(feature.can_bias(setup) for feature in features)
    warnings = [
        *setup.warnings,
        *(() if may_be_driven else scale.warnings),
        *filter(None, [best.warning, conditioning]),
    ]
    if (survivors := Survivors(setup, setup.alive_at(last_step), last_step)).gap:
        warnings.append(f"After the events the network {survivors.loss_of_connection}: {survivors.gap}.")
    links = [
        {"source": link.source, "target": target, "weight": link.weight, **link.standing_settings}
        for link, target in setup.links
    ]
    critical = critical_parts(setup.graph)
    return Check(
        name=setup.name,
        agents=setup.graph.ids,
        links=len(links),
        balanced=setup.graph.balanced,
        left_eigenvector=setup.graph.left_eigenvector,
        optimum=best.point,
        predicted_limit=limit,
        warnings=warnings,
        link_settings=links,
        coordinates=list(setup.coordinates),
        rows=setup.rows,
        optimum_kind=best.kind,
        optimum_unique=best.unique,
        optimum_moves=setup.moves,
        predicted_for=Consensus.name if is_consensus else "adaptive",
        leaders=setup.graph.leaders,
        targets=dict(zip(setup.graph.ids, targets[0].tolist(), strict=True)) if targets is not None else {},
        frame_bytes=frame_bytes(setup),
        shared_parts=shared_parts(setup),
        critical_links=critical.named_links,
        critical_agents=critical.agents,
        link_delays=delays,
        delays_sampled=delays_sampled,
        tolerance=scale.tolerance,
        algorithm=setup.spec.algorithm,
        **of_features,
    )
