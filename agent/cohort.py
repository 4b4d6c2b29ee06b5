"""Agents that step together: one in a process, or (runs, agents) of them in the batch engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.inbox import Inbox
from agent.algorithms.incidence import Incidence
from agent.algorithms.local import Local
from agent.arrays import Array, State
from agent.brief import Brief
from agent.costs.bank import CostBank
from agent.errors import UserCodeError
from agent.links.hold import NOTHING, ZeroOrderHold

BLOW_UP_LIMIT = 1e12  # on the size of x, unless the problem's own scale calls for more


class Cohort:
    """The runs must share their digraph, costs, algorithm, steps and crashes.

    A frame is one row: the shared fields of fixed size, then the keyed ones, id by id. So a newly
    heard id only appends zeros.
    """

    def __init__(self, runs: Sequence[Sequence[Brief]]) -> None:
        self._briefs = briefs = runs[0]
        first = briefs[0]
        weights = np.array([[[link.weight] for brief in run for link in brief.links] for run in runs])
        self._incidence = Incidence([len(brief.links) for brief in briefs], weights)
        self._crashes = any(brief.crashes for brief in briefs)
        paces = np.array([[brief.pace for brief in run] for run in runs])
        self._paces = paces if (paces < 1).any() else None

        parameters = {name: _by_run([run[0].parameters[name] for run in runs]) for name in first.parameters}
        self._costs = CostBank([brief.cost for brief in briefs], len(first.x0), stepping=True)
        self._me = Local(runs, self._costs, parameters["gain"])
        self._algorithm = ALGORITHMS[first.algorithm](self._me, parameters)
        self._keyed = [name for name in self._algorithm.shared if name in self._algorithm.keyed]
        self.restart(0)
        self.fields = {name: part.shape[-1] for name, part in self._observed(self.state).items()}

    @property
    def width_per_id(self) -> int:
        return len(self._keyed)

    def restart(self, step: int) -> None:
        self.step = step
        self.state = self._initial = self._start()
        self._check_shapes("start")
        self._columns: dict[str, slice] = {}
        self.fixed_width = 0
        for name in self._algorithm.shared:
            if name not in self._keyed:
                stop = self.fixed_width + self.state[name].shape[-1]
                self._columns[name], self.fixed_width = slice(self.fixed_width, stop), stop
        self._fixed = list(self._columns)
        inexact = (part for name, part in self._columns.items() if name not in self._algorithm.exact)
        self._distortable = [column for part in inexact for column in range(part.start, part.stop)]
        for offset, name in enumerate(self._keyed):
            self._columns[name] = slice(self.fixed_width + offset, None, len(self._keyed))
        self._note_crashes()
        self.frame = self._frame_of(self.state)

    def advance(self, frames: Array, hold: ZeroOrderHold) -> None:
        """One step, on the frames that the links hold: (runs, links, width)."""
        step, incidence = self.step, self._incidence
        weights = incidence.weights
        if not hold.complete:
            weights = weights * (hold.held[step - hold.first] != NOTHING).reshape(weights.shape)
        if hold.present is not None and self._algorithm.sees_absence:
            weights = weights * hold.present[step - hold.first].reshape(weights.shape)
        if hold.distort:
            rows = frames.reshape(-1, frames.shape[-1]).copy()
            rows[:, self._distortable] = hold.distort(step - hold.first, rows[:, self._distortable])
            frames = rows.reshape(frames.shape)
        before = self.state
        self._me.begin(step, "step")
        inbox = Inbox(incidence, self._columns, self._me.h, step, self.frame, frames, hold, weights)
        self.state = self._algorithm.step(before, inbox)
        if step == 0:
            self._check_shapes("step")
        if self._paces is not None:
            self._overwrite(_floor((step + 1) * self._paces) == _floor(step * self._paces), before)
        if self._costs.plugins and self._briefs[0].is_sampled(step):
            self._mark_strays(before["x"])
        self.step = step + 1
        if self._crashes:
            self._apply_crashes()
        self.frame = self._frame_of(self.state)

    def blown_up(self, limit: float) -> Array | None:
        """None while all is well, or else which of (runs, agents) have left the finite world."""
        x, frame = self.state["x"], self.frame
        numbers = frame.ravel()
        if numbers.dot(numbers) < limit**2 and ("x" in self._columns or np.vdot(x, x) < limit**2):
            return None
        blown = ~np.asarray((np.abs(x) < limit).all(axis=-1) & np.isfinite(frame).all(axis=-1))
        return blown if blown.any() else None

    def reset(self, rows: Array) -> None:
        """Puts some of (runs, agents) back to their start."""
        self._overwrite(rows, self._initial)
        self.frame = self._frame_of(self.state)

    def hear_of(self, more_ids: int) -> None:
        """Makes room in the keyed fields."""
        padding = ((0, 0), (0, 0), (0, more_ids))
        self._me.unit = np.pad(self._me.unit, padding)
        self.state, self._initial = (
            {name: np.pad(part, padding) if name in self._algorithm.keyed else part for name, part in state.items()}
            for state in (self.state, self._initial)
        )
        self.frame = self._frame_of(self.state)

    def sample(self, state: State, step: int) -> Array:
        """The `fields` side by side, as (runs, agents, k). A crashed agent's row is NaN."""
        rows = np.concatenate(list(self._observed(state).values()), axis=-1)
        if self._crashes:
            rows[:, [brief.is_crashed(step) for brief in self._briefs]] = np.nan
        return rows

    def _start(self) -> State:
        self._me.begin(self.step, "start")
        return self._algorithm.start(self.step)

    def _mark_strays(self, x: Array) -> None:
        """A plugin's gradient may be a number where its cost is not. That ends the run, as a blow-up does."""
        outside = np.zeros(x.shape[:2], dtype=bool)
        for agent in self._costs.plugins:
            outside[:, agent] = np.isnan(self._costs.of_object(agent, "value", x[:, agent], ()))
        if outside.any():
            self.state = {**self.state, "x": np.where(outside[..., None], np.nan, self.state["x"])}

    def _observed(self, state: State) -> State:
        return {"x": state["x"], **self._algorithm.observe(state)}

    def _note_crashes(self) -> None:
        self._crashed = np.array([bool(brief.crashes) and brief.is_crashed(self.step) for brief in self._briefs])
        self.any_crashed = bool(self._crashed.any())

    def _apply_crashes(self) -> None:
        before = self._crashed
        self._note_crashes()
        if (back := before & ~self._crashed).any():
            self._overwrite(back, self._start())
        if self.any_crashed:
            self._overwrite(self._crashed, self._initial)

    def _overwrite(self, rows: Array, state: State) -> None:
        self.state = {name: np.where(rows[..., None], state.get(name, part), part) for name, part in self.state.items()}

    def _frame_of(self, state: State) -> Array:
        keyed = self._keyed
        parts = [state[name] for name in self._fixed]
        if len(keyed) == 1:
            parts.append(state[keyed[0]])
        elif keyed:
            parts.append(np.stack([state[name] for name in keyed], axis=-1).reshape(*state["x"].shape[:2], -1))
        return np.concatenate(parts, axis=-1)

    def _check_shapes(self, method: str) -> None:
        place, leading = f"{type(self._algorithm).__name__}.{method}", self._me.x0.shape[:2]
        for name in ("x", *self._algorithm.shared):
            if not isinstance(self.state, dict) or name not in self.state:
                raise UserCodeError(f"{place} must return a dict that holds '{name}'.")
        for name, part in self.state.items():
            if np.ndim(part) != 3 or part.shape[:2] != leading:
                raise UserCodeError(
                    f"{place} gave '{name}' the shape {np.shape(part)}. Every part of the state must be "
                    "(runs, agents, k), like self.me.x0: use keepdims=True, or self.me.x0[..., :1] as a model."
                )


def _by_run(values: list[float]) -> Any:
    return values[0] if len(set(values)) == 1 else np.array(values)[:, None, None]


def _floor(steps: Array) -> Array:
    """100 × 0.29 is 29, even though floats make it 28.999999999999996."""
    whole: Array = np.floor(steps * (1 + 1e-15))
    return whole
