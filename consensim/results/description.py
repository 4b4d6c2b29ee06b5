"""What was run, in a few lines: the costs, and the settings that were changed."""

from collections import defaultdict
from typing import Any

from agent.errors import name_agents
from consensim.results.sweep.data import label
from scenarios.loading import WrittenScenario

MOST_COSTS = 8
MOST_CHARACTERS = 200


def describe_problem(written: WrittenScenario) -> list[list[str]]:
    """Pairs of a name and a text."""
    problem = written.document.get("problem", {})
    agents_by_cost = defaultdict[str, list[str]](list)
    for agent, own in written.document.get("agents", {}).items():
        if own.get("cost") is not None:
            agents_by_cost[_as_written(own["cost"])].append(agent)

    rows = [[f"cost of {name_agents(agents)}", cost] for cost, agents in agents_by_cost.items()]
    if len(rows) > MOST_COSTS:
        shown = rows[: MOST_COSTS - 1]
        rows = [*shown, [f"{len(rows) - len(shown):,} more costs", "in the scenario below"]]
    if problem.get("cost") is not None:
        rows.append([f"cost of every{' other' if rows else ''} agent", _as_written(problem["cost"])])
    rows += [[key, _as_written(problem[key])] for key in ("constraint", "l1") if problem.get(key)]
    if written.changed:
        rows.append(["changed settings", _as_written(written.changed)])
    return rows


def _as_written(value: Any) -> str:
    text = label(value)
    if isinstance(value, dict):
        text = ", ".join(f"{key} = {label(part)}" for key, part in value.items())
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}…"
