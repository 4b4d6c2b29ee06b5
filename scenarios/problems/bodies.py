"""From problem.plant and the agents' own keys to their bodies and their formation."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, UserCodeError, located, suggest
from agent.plants import BUILT_IN, PLANTS, PlantSpec
from agent.plants.fleet import Widths, widths_of
from agent.ranges import ANY, POSITIVE
from agent.usercode import blaming_user_code
from scenarios.problem_schema import PlantTable
from scenarios.schema import CheckedScenario
from scenarios.tables.quantities import is_infinity
from scenarios.values import read_numbers

POSITIVE_KEYS = ("gain", "max_speed", "max_force", "offset")
MATRIX_KEYS = ("a", "b", "c", "k", "q0")


class AgentBodies:
    """Gives each agent's `plants` and `formations` by id, and the `widest` of their states and inputs."""

    def __init__(self, checked: CheckedScenario, ids: Sequence[str], dimension: int) -> None:
        self.plants: dict[str, PlantSpec] = {}
        self.formations: dict[str, tuple[float, ...]] = {}
        read: dict[int, tuple[PlantSpec, Widths]] = {}  # each table once
        for name in ids:
            own = checked.agents.get(name)
            if (table := (own and own.plant) or checked.problem.plant) is not None:
                with located("problem.plant" if table is checked.problem.plant else f"agents.{name}.plant"):
                    read[id(table)] = read.get(id(table)) or _read(table, dimension, checked.run.step)
                self.plants[name] = read[id(table)][0]
            if own and own.formation is not None:
                with located(f"agents.{name}.formation"):
                    if table is None:
                        raise InputError(
                            'it is the offset of a body, and the agent has none. Set problem.plant = "integrator".'
                        )
                    if len(own.formation) != dimension:
                        raise InputError(
                            f"it has {len(own.formation)} coordinates, and the dimension is {dimension}. "
                            "Make them agree."
                        )
                self.formations[name] = tuple(own.formation)
        self.widest = Widths(*np.max([Widths(), *(widths for _, widths in read.values())], axis=0).tolist())

    def first_output(self, name: str, x0: Sequence[float]) -> Array:
        plant = self.plants[name].build()
        return plant.output(np.asarray(plant.start(np.array(x0)), dtype=float)[None, None])[0, 0]


def _read(table: PlantTable, dimension: int, step_size: float) -> tuple[PlantSpec, Widths]:
    kind = table.kind.replace("_", "-").replace(" ", "-") if table.kind not in PLANTS else table.kind
    if kind not in PLANTS:
        raise InputError(f"unknown kind '{table.kind}'. {suggest(kind, PLANTS)} Your own needs its --plugin.")
    spec = PlantSpec(kind, _arguments(kind, table.model_extra or {}))
    x0 = np.zeros(dimension)
    with np.errstate(all="ignore"), blaming_user_code():
        plant = spec.build()
        plant.check(dimension, step_size)
        widths = widths_of(plant, x0)
        q = np.zeros((1, 1, widths.state))
        shapes = np.shape(plant.output(q)), np.shape(plant.derivative(q, np.zeros((1, 1, widths.input))))
    if shapes != ((1, 1, dimension), q.shape):
        raise UserCodeError(
            f"{type(plant).__name__}: for a state of the shape {q.shape}, output gave {shapes[0]} and derivative gave "
            f"{shapes[1]}. They must give {(1, 1, dimension)} and {q.shape}: work along the last axis."
        )
    return spec, widths


def _arguments(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(PLANTS[kind]).parameters
    by_lower_case = {name.lower(): name for name in parameters}
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    for key in given.keys() - by_lower_case.keys() if not takes_any else ():
        raise InputError(f"a {kind} has no key '{key}'. {suggest(key, by_lower_case)}")
    for name, each in parameters.items():
        if each.default is each.empty and each.kind == each.POSITIONAL_OR_KEYWORD and name.lower() not in given:
            raise InputError(f"a {kind} body needs the key {name.upper() if name in MATRIX_KEYS else name}. Add it.")
    if kind not in BUILT_IN:
        return {by_lower_case.get(key, key): value for key, value in given.items()}
    limited = {key: value for key, value in given.items() if not (key.startswith("max_") and is_infinity(value))}
    for key, value in limited.items():
        if isinstance(value, list) and key not in MATRIX_KEYS:
            raise InputError(f"{key}: it is a list. Give one number.")
    return {key: read_numbers(key, POSITIVE if key in POSITIVE_KEYS else ANY, value) for key, value in limited.items()}
