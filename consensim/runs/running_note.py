"""What a watcher needs to know of a run that is still going, since its summary and context come only at the end."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from agent.algorithms.base import FaultsMet
from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.analysis.scale import honest, measure_scale
from consensim.analysis.verdicts.assessing import memberships
from consensim.analysis.verdicts.assessment import TRANSIT
from consensim.analysis.verdicts.feature import faults_of_agents
from consensim.results.documents import Heading, plain
from consensim.results.files import replace_file
from consensim.results.folder import Folder
from consensim.runs.context import contours, describe_scenario
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solutions
from scenarios.setup import RunSetup

RUNNING = ".running.json"
SURVIVORS_OPTIMUM = ".optimum.jsonl"
REQUIREMENTS_SO_FAR = ".requirements.json"  # the `requirements` of the summary, and the `margins` of the context
CONTOUR_REACH = 0.55


@contextmanager
def noting_start(
    folder: Folder, setup: RunSetup, heading: Heading, fields: dict[str, int], solutions: Solutions
) -> Iterator[None]:
    """Its keys are those of summary.json and context.json, but that it holds the moving optimum's times too."""
    solution = solutions.of(setup)
    varies = setup.moves or any(agent.crashes for agent in setup.agents)
    steps = setup.spec.sampled_steps() if varies else [0]
    with np.errstate(all="ignore"), blaming_user_code():
        optima = _planned_optima(setup, solutions, steps)
    attackers = setup.attackers_at(setup.spec.steps)
    summary = {
        **heading,
        "agents": {name: {"honest": name not in attackers} for name in setup.graph.ids},
        "links": [{"source": link.source, "target": target} for link, target in setup.links],
        "coordinates": setup.coordinates,
        "metrics": dict.fromkeys(setup.metrics),
        "requirements": [{"holds": each.holds, "name": each.name} for each in setup.requirements],
        "tolerance": measure_scale(setup, solution).tolerance,
        "time": setup.time_of(setup.spec.steps),
        "optimum": plain(optima[-1].point),
        "goal": setup.goal.key,
        "optimum_kind": optima[-1].kind,
    }
    anchors = np.vstack([solution.cost.starts, *(optimum.point for optimum in optima)])
    if not (setup.spec.sets_differ or setup.moves):  # the agents may overshoot by as far as they had to go
        anchors = np.vstack([anchors, 2 * optima[0].point - solution.cost.starts])
    context = {
        **describe_scenario(setup, fields),
        "contours": contours(setup, solution, anchors, CONTOUR_REACH),
        "flat": None if optima[0].flat is None else optima[0].flat.tolist(),
        "optimum_path": [plain(each.point) for each in optima] if varies else None,
        "targets": None if (targets := setup.targets_at(steps)) is None else targets.tolist(),
        "bias": _causes_of_bias(setup),
        "times": [setup.time_of(step) for step in steps],
    }
    replace_file(folder.path / RUNNING, json.dumps({"summary": summary, "context": context}).encode(), folder.mode)
    try:
        yield
    finally:
        (folder.path / RUNNING).unlink(missing_ok=True)


class SurvivorsOptimum(AbstractContextManager["SurvivorsOptimum"]):
    """Tells watchers the optimum while an agent is away whose crash the scenario, and so the note, did not foresee.

    Its file has a line for each change: the time, and the optimum from then on, or null once the note's holds again.
    """

    def __init__(self, folder: Folder, setup: RunSetup, solutions: Solutions) -> None:
        self._path = folder.path / SURVIVORS_OPTIMUM
        self._setup = setup
        self._solutions = solutions
        self._told: list[float] | None = None
        replace_file(self._path, b"", folder.mode)

    def see(self, step: int, rows: Array) -> None:
        """Takes a sample, as (agents, k), before any watcher can."""
        setup = self._setup
        if not setup.goal.needs_solving:
            return
        present = np.flatnonzero(~np.isnan(honest(setup, rows, setup.spec.steps)[:, 0])).tolist()
        optimum = None
        if present and np.count_nonzero(np.isnan(rows[:, 0])) > len(setup.agents) - len(setup.alive_at(step)):
            with np.errstate(all="ignore"), blaming_user_code():
                optimum = plain(self._solutions.of(setup, present).at(step).point) or []  # empty if there is none
        if optimum != self._told:
            self._told = optimum
            with self._path.open("a") as file:
                print(json.dumps([setup.time_of(step), optimum]), file=file)

    def __exit__(self, *_: object) -> None:
        self._path.unlink(missing_ok=True)


def _causes_of_bias(setup: RunSetup) -> dict[str, Any]:
    """Gives what the algorithm says of itself, since a watcher runs no plugin."""
    with blaming_user_code():
        on_clean_links, under_faults = (
            setup.algorithm.explain_bias(FaultsMet(names), balanced=setup.graph.balanced) for names in ([], [TRANSIT])
        )
    return {"on_clean_links": on_clean_links, "under_faults": under_faults, "further_faults": faults_of_agents(setup)}


def _planned_optima(setup: RunSetup, solutions: Solutions, steps: list[int]) -> list[Optimum]:
    """At each step, that of the agents that the scenario has present then."""
    attackers = setup.attackers_at(setup.spec.steps)
    is_away = np.array([[agent.is_crashed(step) or agent.id in attackers for agent in setup.agents] for step in steps])
    optima = [Optimum.missing(setup.dimension)] * len(steps)
    for agents, samples in memberships(setup, steps, is_away):
        if agents:
            solution = solutions.of(setup, agents)
            for sample in samples.tolist():
                optima[sample] = solution.at(steps[sample])
    return optima
