"""What was run, in a few lines: the costs, the constraints, and the settings that were changed."""

from collections import defaultdict
from typing import Any

from agent.errors import name_agents
from consensim.reports.wording import label
from scenarios.loading import WrittenScenario

MOST_ROWS = 8  # of costs, and of constraints
MOST_CHARACTERS = 200


def describe_problem(written: WrittenScenario) -> list[list[str]]:
    """Pairs of a name and a text."""
    problem = written.document.get("problem", {})
    rows = _by_agent(written, "cost")
    if problem.get("cost") is not None:
        rows.append([f"cost of every{' other' if rows else ''} agent", _as_written(problem["cost"])])
    rows += _by_agent(written, "constraint")
    rows += [[key, _as_written(problem[key])] for key in ("constraint", "l1", "readings") if problem.get(key)]
    if written.changed:
        rows.append(["changed settings", _as_written(written.changed)])
    return rows


def _by_agent(written: WrittenScenario, key: str) -> list[list[str]]:
    agents_by_text = defaultdict[str, list[str]](list)
    for agent, own in written.document.get("agents", {}).items():
        if own.get(key) not in (None, []):
            agents_by_text[_as_written(own[key])].append(agent)
    rows = [[f"{key} of {name_agents(agents)}", text] for text, agents in agents_by_text.items()]
    if len(rows) <= MOST_ROWS:
        return rows
    shown = rows[: MOST_ROWS - 1]
    return [*shown, [f"{len(rows) - len(shown):,} more {key}s", "in the scenario below"]]


def _as_written(value: Any) -> str:
    text = "; ".join(map(_as_written, value)) if isinstance(value, list) else label(value)
    if isinstance(value, dict):
        text = ", ".join(f"{key} = {label(part)}" for key, part in value.items())
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}…"
