"""The conditions of studies/hard-cases.toml, with the times within which independent implementations arrived."""

from typing import Any, NamedTuple

from cases import conditions_of

ROBUST_BUDGETS = (44, 44, 54, 52, 42, 282, 2182, 70, 84, 70, 98, 38, 80, 44, 38, 224, 2032, 52)
NEWTON_TIMES = (0.9, 15, 25, 26, 5.7, 74, 374, 21, 21, 16, 36, 1.1, 1.1, 0.9, 0.8, 2.7, 10, 0.8)
EXAMPLE_1_SETS = {
    "agents.1.constraint": "norm(s) <= 3",
    "agents.2.constraint": "s1 <= 1.2",
    "agents.3.constraint": {"kind": "box", "lower": [-5, -5], "upper": [5, 2.9]},
    "agents.4.constraint": "s1 + s2 <= 3.9",
    "agents.5.constraint": "norm(s - [1, 1]) <= 2",
}


class Case(NamedTuple):
    name: str
    base: Any
    settings: dict
    budget: float
    newton_time: float


HARD_CASES = [
    Case(name, base, {key: value for key, value in settings.items() if key != "run.until_settled"}, budget, time)
    for (name, (base, settings)), budget, time in zip(
        conditions_of("hard-cases").items(), ROBUST_BUDGETS, NEWTON_TIMES, strict=True
    )
]
