"""The step of a few agents as one compiled call. On arrays this small, little of numpy's time goes to arithmetic.

The algorithm's own code runs once on symbols, so nothing is written twice, and only rounding differs.
That doubles the rate of a run under delay, where stepping is most of an agent's work.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from agent.algorithms.frames_in_place import FramesInPlace
from agent.arrays import Array, State
from agent.brief import Brief
from agent.cohort.cohort import Cohort
from agent.links.hold import ZeroOrderHold

QUIET_STEPS = 50  # to wait after news of an id, since further news would widen the frames again
MOST_NUMBERS = 256  # heard at each step; on more, numpy is the quicker
# No part of a state can have these names, which hold spaces.
STATE = "the state"
GRADIENT = "the gradient"
HELD_FRAMES = "the held frames"
NEXT_FRAME = "the next frame"


class TracingCohort(Cohort):
    """The agents of one run in virtual time, whose links always hold a frame unless they crash."""

    def __init__(self, briefs: Sequence[Brief]) -> None:
        super().__init__([briefs])
        misses_steps = self._attendance.has_crashes or self._attendance.has_slow_agents
        needs_decisions = misses_steps or self.sender or self._me.constrained or self._costs.plugins
        is_deceived = any(link.lies for brief in briefs for link in brief.links)
        self._traceable = self._algorithm.traceable and not (needs_decisions or is_deceived or self._costs.moves)
        self._traced: TracedStep | None = None
        self._trace_at = QUIET_STEPS

    def hear_of(self, more_ids: int) -> None:
        super().hear_of(more_ids)
        self._traced = None
        self._trace_at = self.step + QUIET_STEPS

    def advance(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> None:
        if isinstance(held_frames, FramesInPlace):  # far too many to trace
            super().advance(held_frames, hold)
            return
        if self.step == self._trace_at and self._traceable and held_frames.size <= MOST_NUMBERS:
            self._trace(held_frames, hold)
        if self._traced is None:
            super().advance(held_frames, hold)
        else:
            self.state, self.frame = self._traced(self._me.gradient(self.state["x"]), held_frames)
            self.step += 1

    def _trace(self, held_frames: Array, hold: ZeroOrderHold) -> None:
        if hold.present is not None or hold.compared is not None or hold.distort:
            return

        def step_on_symbols(state: State, gradient: Array, held: Array) -> tuple[State, Array]:
            twin = type(self._algorithm)(copy.copy(self._me), self._algorithm.parameters)
            twin.me.gradient = lambda _: gradient
            own = self.layout.pack(state)
            following = twin.step(state, self._reception.inbox(self.step, own, held, hold, last_sent=own))
            return following, self.layout.pack(following)

        self._traced = TracedStep(step_on_symbols, self.state, held_frames.shape)


class TracedStep:
    """A step, compiled from its run on symbols. It carries the state from each call to the next.

    The compiled call reads one flat array and writes another.
    """

    def __init__(
        self, step: Callable[[State, Array, Array], tuple[State, Array]], state: State, held_shape: tuple[int, ...]
    ) -> None:
        import symengine  # only agents that trace pay for it

        rows = np.concatenate(list(state.values()), axis=-1)
        columns = _stretches({name: part.shape[-1:] for name, part in state.items()})
        input_shapes = {STATE: rows.shape, GRADIENT: state["x"].shape, HELD_FRAMES: held_shape}
        input_size = sum(map(math.prod, input_shapes.values()))
        symbols = np.array([symengine.Symbol(f"u{index}") for index in range(input_size)])
        given = _views(symbols, input_shapes)
        parts = {name: given[STATE][..., own] for name, own in columns.items()}
        following, frame = step(parts, given[GRADIENT], given[HELD_FRAMES])
        formulas = np.concatenate([*(following[name] for name in state), frame], axis=-1).ravel()
        self._evaluate = symengine.Lambdify(list(symbols), list(formulas), backend="lambda", cse=True).unsafe_real

        self._inputs = np.zeros(input_size)
        inputs = _views(self._inputs, input_shapes)
        self._state_input = inputs[STATE]
        self._state_input[...] = rows
        self._gradient_input = inputs[GRADIENT]
        self._held_input = inputs[HELD_FRAMES]
        self._state_index = (..., slice(rows.shape[-1]))
        self._output_shape = (*rows.shape[:2], -1)
        self._output_size = len(formulas)
        # The outputs have a row for each agent, so that each part is a plain slice of them.
        stretches = _stretches({name: part.shape[-1:] for name, part in {**state, NEXT_FRAME: frame}.items()})
        self._frame_index = (..., stretches.pop(NEXT_FRAME))
        self._part_indices = [(name, (..., stretch)) for name, stretch in stretches.items()]

    def __call__(self, gradient: Array, held_frames: Array) -> tuple[State, Array]:
        """The next state and its frame."""
        self._gradient_input[...] = gradient
        self._held_input[...] = held_frames
        outputs = np.empty(self._output_size)  # a new one, since earlier states and frames are still in use
        self._evaluate(self._inputs, outputs)
        rows = outputs.reshape(self._output_shape)
        self._state_input[...] = rows[self._state_index]
        return {name: rows[index] for name, index in self._part_indices}, rows[self._frame_index]


def _stretches(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, slice]:
    """Where each of these arrays lies, when they are laid end to end."""
    stretches = {}
    start = 0
    for name, shape in shapes.items():
        stretches[name] = slice(start, start + math.prod(shape))
        start += math.prod(shape)
    return stretches


def _views(flat: Array, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    return {name: flat[stretch].reshape(shapes[name]) for name, stretch in _stretches(shapes).items()}
