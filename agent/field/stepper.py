"""A node's agent, apart from its connection and its timer: frames and readings go in, and frames come out."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agent.algorithms.newton.settings import eases_outputs
from agent.algorithms.parts.running_sums import OUTGROWN
from agent.arrays import Array
from agent.costs import generators_of, traits_of, with_arrays
from agent.costs.bank import CostBank
from agent.costs.intake import Reading
from agent.costs.spec import CostSpec
from agent.errors import InputError
from agent.field.carrying import Carrying
from agent.field.files import NodeFile
from agent.field.neighbours import Neighbours, message_of, tag_of
from agent.spec import Brief
from agent.step import Cohort

BITS_OF_A_LIFE = 64
BITS_OF_A_SEED = 62


class Stepper:
    """It counts only the steps that it takes.

    Attributes:
        life: A random number, by which the neighbours recognise that it has started again.
        in_force: The latest value of each column of its readings. It is empty for a fit.
        blow_ups: How often it has blown up, and started again.
    """

    def __init__(self, file: NodeFile) -> None:
        self._file = file
        self._cost = with_arrays(file.agent.cost)
        self._is_a_fit = traits_of(self._cost.kind).reads_data
        self._tag = tag_of(file, file.agent.id)
        self._largest: dict[str, float] = {}  # of each reading in this life
        self.in_force: Reading = {} if self._is_a_fit or not file.intake.first else dict(file.intake.first[0])
        self.blow_ups = 0
        self.start()

    def start(self, step: int = 0) -> None:
        """Begins with no memory but of its readings."""
        file = self._file
        spec = replace(file.spec, seed=secrets.randbits(BITS_OF_A_SEED))  # or each life would make the same draws
        self.cohort = Cohort([Brief(spec, (replace(file.agent, cost=self._cost),))])
        if step:
            self.cohort.restart(step)
        self.neighbours = Neighbours(file, self.cohort)
        self.carrying = Carrying(self.cohort, self.neighbours)
        self._begin_a_life()

    @property
    def x(self) -> Array:
        return self.cohort.now.state["x"][0, 0].copy()

    def step(self, now: float, round_trip: float) -> list[bytes | None]:
        """Takes one step. Gives the message for each of its topics, or None where it stays silent."""
        cohort = self.cohort
        self.carrying.before_a_step()
        cohort.advance(self.neighbours.held, self.neighbours.hold(cohort.now.step, now, round_trip))
        self.carrying.after_a_step()
        if cohort.blown_up(self._file.blow_up_limit) is not None:
            self.blow_ups += 1
            self.start()
            return [None] * cohort.frame.shape[1]
        heading = (self._tag, self.life, round_trip, cohort.now.step, self.neighbours.ids)
        return [
            message_of(*heading, np.array([frame, self.carrying.carried[0, 0]])) if bits else None
            for frame, bits in zip(cohort.frame[0], cohort.now.bits.ravel(), strict=True)
        ]

    def take(self, given: Mapping[str, Any]) -> tuple[Reading, list[str]]:
        """Lets a reading act from the next step on. Gives its values, and the names in it that were not used.

        Raises an InputError, and changes nothing, if it is bad.
        """
        intake = self._file.intake
        reading, unused = intake.read(given)
        values = intake.values_of(reading)
        cost = intake.cost_with(self._cost, reading)
        self._check(cost, values)
        self._cost = cost
        self.cohort.algorithm.me.change_costs([cost])
        if not self._is_a_fit:
            self.in_force |= reading
            self._forget_wild_values(values)
        return reading, unused

    def disagreement(self, now: float) -> float | None:
        """Gives the distance to the farthest estimate among the neighbours that it hears and has not given up."""
        counts = np.array([age is not None for age in self.neighbours.ages(now)], dtype=bool)
        if (is_trusted := self.cohort.now.state.get("is_trusted")) is not None:
            counts &= is_trusted.ravel()
        columns = self.cohort.layout.columns.get("x")
        if columns is None or not counts.any():
            return None
        return float(np.linalg.norm(self.neighbours.held[0, counts, columns] - self.x, axis=-1).max())

    def outputs(self) -> dict[str, Any]:
        """Gives what the cost makes of the estimate, such as a generator's output."""
        if eases_outputs(self._file.spec) and (generators := generators_of(self._cost)):
            power = self.cohort.now.state["power"][0, 0]
            return {"output": float(power.sum()), "outputs": power[: len(generators.a)].tolist()}
        outputs = traits_of(self._cost.kind).outputs(self._cost.arguments, self.x)
        return {name: np.asarray(value).tolist() for name, value in outputs.items()}

    def _check(self, cost: CostSpec, values: Mapping[str, float]) -> None:
        file = self._file
        assert cost.readings is not None
        for name, value in values.items():
            if abs(value) >= file.blow_up_limit:
                raise InputError(f"{name} is beyond {file.blow_up_limit:g}, where an estimate counts as blown up.")
            if value < 0 and name in cost.readings.never_negative:
                raise InputError(f"{name} is negative, and the cost is known to be convex only where it is not.")
        traits_of(cost.kind).check_together({file.agent.id: cost.as_table()}, alone=False)
        must_be_eased = self.cohort.algorithm.solves_subproblems and not eases_outputs(file.spec)
        if must_be_eased and (generators := generators_of(cost)) and generators.stiffness.any():
            raise InputError("it makes a generator's cost linear, or nearly so, and the scenario had no such one.")
        if not np.isfinite(CostBank([cost], len(self.x)).gradient(self.x[None, None])).all():
            raise InputError("with it, the cost has no gradient at the present estimate.")

    def _forget_wild_values(self, values: Mapping[str, float]) -> None:
        """A sensor's wild value leaves its rounding in the running sums. A new life has the neighbours start over."""
        if any(self._largest.get(name, 0) > OUTGROWN * (1 + abs(value)) for name, value in values.items()):
            self._begin_a_life()
        self._largest |= {name: max(abs(value), self._largest.get(name, 0)) for name, value in values.items()}

    def _begin_a_life(self) -> None:
        self.life = secrets.randbits(BITS_OF_A_LIFE)
        self._largest = {}
