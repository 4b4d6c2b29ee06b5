"""What can be said of a scenario without running it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.analysis.constraints import binding_at
from consensim.analysis.link_measures import link_delays
from consensim.analysis.outputs import optimal_outputs
from consensim.analysis.prediction import predicted_limit
from consensim.analysis.scale import USUAL_TOLERANCE, measure_scale
from consensim.analysis.verdicts.conditioning import bad_conditioning
from consensim.analysis.verdicts.survivors import Survivors
from consensim.engines import preflight
from consensim.results.documents import plain
from consensim.scenario import Scenario, setup_of
from consensim.solver.solutions import Solution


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
    """Where `adaptive` ends, if it is stable. None unless all delays are constant and nothing is lost."""
    warnings: list[str]
    """Whatever was skipped, guessed or looks wrong, in sentences."""
    link_settings: list[dict[str, Any]] = field(default_factory=list)
    """Each link's source, target, weight and settings, as they were read."""
    coordinates: list[str] = field(default_factory=list)
    """A name for each coordinate of x."""
    rows: int = 0
    """Of data, over all agents."""
    optimum_kind: str = "unverified"
    """global, best-found, given, unverified or none."""
    optimum_unique: bool | None = None
    """Whether there is only one minimiser. None where the solver cannot tell."""
    optimum_moves: bool = False
    """The costs or problem.optimum depend on t, and `optimum` is that at the end."""
    tolerance: float = USUAL_TOLERANCE
    """The distance from the optimum that will count as arrived."""
    binding_constraints: list[dict[str, Any]] = field(default_factory=list)
    """Each `constraint` on whose edge the optimum lies, with its `agent`, which is None for a common one."""
    optimal_outputs: dict[str, Any] = field(default_factory=dict)
    """Of a dispatch or an allocation: what each agent makes at the optimum, by id."""
    link_delays: list[dict[str, Any]] = field(default_factory=list)
    """Each link's source and target, and the `least`, `mean` and `greatest` delay of the frames that it delivers."""
    delays_sampled: bool = False
    """The run has too many frames to look at them all, so `link_delays` is from a part of them."""

    @property
    def predicted_bias(self) -> float | None:
        """The distance from `predicted_limit` to the optimum."""
        return None if self.predicted_limit is None else float(np.linalg.norm(self.predicted_limit - self.optimum))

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
    preflight.try_one_step(setup)
    alive = setup.alive_at(setup.common.steps)
    with np.errstate(all="ignore"), blaming_user_code():
        solution = Solution(setup, alive)
        best = solution.at(setup.common.steps)
        limit = predicted_limit(setup, best.point)
        conditioning = bad_conditioning(setup, solution.cost, best)
        binding = binding_at(setup, alive, best.point)
        outputs = optimal_outputs(solution.cost, best.point)
        delays, delays_sampled = link_delays(setup)
    scale = measure_scale(setup, solution)
    warnings = [*setup.warnings, *scale.warnings, *filter(None, [best.warning, conditioning])]
    if gap := Survivors(setup, alive, setup.common.steps).gap:
        warnings.append(f"After the events the network is no longer strongly connected: {gap}.")
    links = [
        {"source": link.source, "target": target, "weight": link.weight, **link.standing_settings}
        for link, target in setup.links
    ]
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
        link_delays=delays,
        delays_sampled=delays_sampled,
        tolerance=scale.tolerance,
        binding_constraints=[each._asdict() for each in binding],
        optimal_outputs={setup.graph.ids[alive[agent]]: plain(outputs[agent]) for agent in sorted(outputs)},
    )
