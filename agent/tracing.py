"""The step of a few agents as one compiled call. On arrays this small, little of numpy's time goes to arithmetic.

The algorithm's own code runs once on symbols, so nothing is written twice, and only rounding differs.
That doubles the rate of a run under delay, where stepping is most of an agent's work.
"""

import copy
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from agent.algorithms.base import Algorithm
from agent.algorithms.local import PRESENT_OUT_DEGREE
from agent.arrays import Array, State
from agent.frames_in_place import FramesInPlace
from agent.links.hold import ZeroOrderHold
from agent.stages.base import Moment

QUIET_STEPS = 50  # to wait after news of an id, since further news would widen the frames again
MOST_NUMBERS = 256  # heard at each step; on more, numpy is the quicker
CHECK_EVERY = 512  # steps, the compiled step is held against the plain one
SAME_STEP = 1e-11  # the most by which the two may differ, relative to 1 + the largest number in a part

# All that a compiled step may read of `me`. The time and random numbers would be compiled in as constants.
CONSTANTS = ("h", "x0", "v0", "unit", "in_degree", "told", "own", "gain", "constrained", "has_cost")

# No part of a state can have these names, which hold spaces.
STATE = "the state"
GRADIENT = "the gradient"
HELD_FRAMES = "the held frames"
NEXT_FRAME = "the next frame"

PlainStep: TypeAlias = Callable[[Algorithm, Moment, Array, ZeroOrderHold | None], tuple[State, Array]]


class Tracer:
    """Compiles the step of an algorithm that says that it is `traceable`, for as long as that proves true."""

    def __init__(self, algorithm: Algorithm, plain_step: PlainStep) -> None:
        self._algorithm = algorithm
        self._plain_step = plain_step
        self._is_possible = vars(type(algorithm)).get("traceable", False)  # a subclass must say so itself
        self._is_possible &= PRESENT_OUT_DEGREE not in algorithm.told  # which would be compiled in as a constant
        self.forget(0)

    def forget(self, step: int) -> None:
        """Drops the compiled step, since the state has changed its shape."""
        self._compiled: TracedStep | None = None
        self._check_at = step + QUIET_STEPS

    def step(self, now: Moment, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> tuple[State, Array] | None:
        """Gives the next state and its frame, or None where the plain step must be taken."""
        if not (self._is_possible and hold.complete and isinstance(held_frames, np.ndarray)):
            self._compiled = None
            return None
        if now.step >= self._check_at:
            return self._checked_step(now, held_frames, hold)
        if self._compiled is None:
            return None
        return self._compiled(self._algorithm.me.gradient(now.state["x"]), held_frames)

    def _checked_step(self, now: Moment, held_frames: Array, hold: ZeroOrderHold) -> tuple[State, Array] | None:
        self._check_at = now.step + CHECK_EVERY
        try:
            if held_frames.size <= MOST_NUMBERS:
                self._compiled = self._compiled or self._compile(now, held_frames)
                state, frame = self._compiled(self._algorithm.me.gradient(now.state["x"]), held_frames)
                with self._algorithm.me.effort.only(False):
                    plain, _ = self._plain_step(copy.copy(self._algorithm), now, held_frames, hold)
                if all(
                    np.abs(state[name] - part).max() <= SAME_STEP * (1 + np.abs(part).max())
                    for name, part in plain.items()
                ):
                    return state, frame
        except Exception:  # it reads something that symbols cannot stand for. The plain step will show a real error.
            pass
        self._is_possible = False
        return None

    def _compile(self, now: Moment, held_frames: Array) -> "TracedStep":
        def step_on_symbols(state: State, gradient: Array, held: Array) -> tuple[State, Array]:
            me = self._algorithm.me
            twin: Any = copy.copy(self._algorithm)
            twin.me = SimpleNamespace(**{name: getattr(me, name) for name in CONSTANTS})
            twin.me.gradient = lambda point: {id(state["x"]): gradient}[id(point)]  # at x, and nowhere else
            if not me.constrained:
                twin.me.prox = me.prox
            return self._plain_step(twin, now._replace(state=state, outgoing=state), held, None)

        return TracedStep(step_on_symbols, now.state, held_frames.shape)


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
