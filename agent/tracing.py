"""The step of a few agents as one compiled call. On arrays this small, little of numpy's time goes to arithmetic.

The algorithm's own code runs once on symbols, so nothing is written twice, and only rounding differs. The gradients are
part of the call where the costs are expressions that stand still. Each run is a row of the call, and its weights and
parameters are inputs, so a run's numbers do not depend on its company.
"""

import copy
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from agent.algorithms.base import Algorithm
from agent.algorithms.inbox import Inbox, Received
from agent.algorithms.local import PRESENT_OUT_DEGREE
from agent.arrays import Array, State
from agent.frames_in_place import FramesInPlace
from agent.incidence import Incidence
from agent.links.hold import ZeroOrderHold
from agent.stages.base import Moment
from agent.state import FrameLayout

QUIET_STEPS = 50  # to wait after news of an id, since further news would widen the frames again
MOST_NUMBERS = 256  # that one run hears at each step; on more, compiling takes too long
CHECK_EVERY = 512  # steps, the compiled step is held against the plain one
SAME_STEP = 1e-11  # the most by which the two may differ, relative to 1 + the largest number in a part
LLVM_EFFORT = 1  # its higher levels take longer to compile, and give no quicker step

# All that a compiled step may read of `me`. The time and random numbers would be compiled in as constants.
CONSTANTS = ("h", "own", "constrained", "has_cost")
OF_ONE_RUN = ("x0", "v0", "unit", "in_degree")

# No part of a state can have these names, which hold spaces.
STATE = "the state"
GRADIENT = "the gradient"
HELD_FRAMES = "the held frames"
WEIGHTS = "the weights"


def is_traceable(algorithm: type[Algorithm]) -> bool:
    """A subclass must say so itself. A present out-degree would be compiled in as a constant."""
    return vars(algorithm).get("traceable", False) and PRESENT_OUT_DEGREE not in algorithm.told


class Tracer:
    """Compiles the step of an algorithm that says that it is `traceable`, for as long as that proves true."""

    def __init__(self, algorithm: Algorithm, incidence: Incidence, layout: FrameLayout, *, alone: bool) -> None:
        """An agent that is `alone` has yet to hear of the others, and does without LLVM, which takes megabytes."""
        self._algorithm = algorithm
        self._incidence = incidence
        self._layout = layout
        self._is_alone = alone
        self._is_possible = is_traceable(type(algorithm))
        self.forget(0)

    def forget(self, step: int) -> None:
        """Drops the compiled step, since the state has changed its shape."""
        self._compiled: TracedStep | None = None
        self._check_at = step + QUIET_STEPS * self._is_alone

    def checked(self, now: Moment, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> "TracedStep | None":
        """Gives the compiled step, or None where the plain one must be taken."""
        if not (self._is_possible and hold.complete and isinstance(held_frames, np.ndarray)):
            return None
        if now.step >= self._check_at:
            self._check_at = now.step + CHECK_EVERY
            try:
                self._is_possible = held_frames[0].size <= MOST_NUMBERS and self._agrees(now, held_frames, hold)
            except Exception:  # it reads something that symbols cannot stand for. The plain step shows a real error.
                self._is_possible = False
        return self._compiled if self._is_possible else None

    def _agrees(self, now: Moment, held_frames: Array, hold: ZeroOrderHold) -> bool:
        self._compiled = self._compiled or self._compile(now.state, held_frames)
        state, _ = self._compiled.step(now, held_frames)
        with self._algorithm.me.effort.only(False):
            plain, _ = self._step(copy.copy(self._algorithm), self._incidence, now.state, held_frames, hold, now.step)
        for name, part in plain.items():
            sizes = np.abs(part).max(axis=(1, 2))  # NaN for a run that has blown up
            errors = np.abs(state[name] - part).max(axis=(1, 2))
            if not (errors <= SAME_STEP * (1 + sizes))[np.isfinite(sizes)].all():
                return False
        return True

    def _step(
        self, algorithm: Algorithm, incidence: Incidence, state: State, held: Array, hold: Any, step: int
    ) -> tuple[State, Array]:
        """Gives the state and the frame that follow, and changes nothing."""
        own = self._layout.pack(state)
        inbox = Inbox(
            incidence, self._layout.columns, algorithm.me.h, step, Received(held, hold, incidence.weights, own, own)
        )
        if hold is None:
            del inbox.step  # which a compiled step cannot know
        following = algorithm.step(state, inbox)
        return following, self._layout.pack(following)

    def _compile(self, state: State, held_frames: Array) -> "TracedStep":
        algorithm = self._algorithm
        me = algorithm.me
        by_agent = (*me.x0.shape[:2], 1)
        may_differ = {} if self._is_alone else algorithm.parameters.keys() - set(algorithm.structural)
        parameters = {name: value for name, value in algorithm.parameters.items() if name in may_differ}
        fixed: dict[Any, Array] = {WEIGHTS: self._incidence.weights}
        fixed |= {("told", name): value for name, value in me.told.items()}
        fixed |= {("parameter", name): np.broadcast_to(value, by_agent) for name, value in parameters.items()}

        def step_on_symbols(parts: State, given: Mapping[Any, Array]) -> tuple[State, Array]:
            twin: Any = copy.copy(algorithm)
            twin.parameters = {name: given.get(("parameter", name), own) for name, own in algorithm.parameters.items()}
            twin.me = SimpleNamespace(**{name: getattr(me, name) for name in CONSTANTS})
            if len(me.x0) == 1:
                vars(twin.me).update({name: getattr(me, name) for name in OF_ONE_RUN})
            twin.me.told = {name: given["told", name] for name in me.told}
            twin.me.gain = twin.parameters["gain"]
            gradient = given[GRADIENT] if GRADIENT in given else twin.me.gain * me.costs.symbolic_gradient(parts["x"])
            twin.me.gradient = lambda point: {id(parts["x"]): gradient}[id(point)]  # at x, and nowhere else
            if not me.constrained:
                twin.me.prox = me.prox
            return self._step(twin, self._incidence.with_weights(given[WEIGHTS]), parts, given[HELD_FRAMES], None, 0)

        def gradient_at(x: Array, step: int) -> Array:
            me.begin(step, "step")
            with me.effort.only(False):  # whoever takes the step counts it
                return me.gradient(x)

        gradient = None if me.costs.has_symbolic_gradient else gradient_at
        return TracedStep(step_on_symbols, state, held_frames, fixed, gradient, llvm=not self._is_alone)


class TracedStep:
    """A step, compiled from its run on symbols.

    It works on a table whose rows each hold one agent's state and then its frame. For each run it reads the agents'
    rows, those of the frames that the links hold, and some of fixed inputs. One `take` gathers all that a step needs.
    """

    def __init__(
        self,
        step: Callable[[State, Mapping[Any, Array]], tuple[State, Array]],
        state: State,
        held_frames: Array,
        fixed: Mapping[Any, Array],
        gradient_at: Callable[[Array, int], Array] | None,
        *,
        llvm: bool,
    ) -> None:
        """The `fixed` arrays are inputs that never change. With `gradient_at`, the gradient is an input too."""
        import symengine  # only those who trace pay for it

        self._runs, self._agents, _ = state["x"].shape
        self._links = held_frames.shape[1]
        self._columns = _stretches({name: part.shape[-1:] for name, part in state.items()})
        self._state_width = sum(part.shape[-1] for part in state.values())
        width = self._state_width + held_frames.shape[-1]
        further = {**fixed, GRADIENT: state["x"]} if gradient_at else fixed
        self._further_shapes = {name: value.shape[1:] for name, value in further.items()}
        further_rows = math.ceil(sum(map(math.prod, self._further_shapes.values())) / width)
        self._inputs = np.zeros((self._runs, self._agents + self._links + further_rows, width))

        symbols = np.array([symengine.Symbol(f"u{index}") for index in range(self._inputs[0].size)])
        given = self._views(symbols.reshape(1, -1, width))
        following, frame = step({name: given[STATE][..., own] for name, own in self._columns.items()}, given)
        formulas = np.concatenate([*(following[name] for name in state), frame], axis=-1).ravel()
        self._call = _compiled(len(symbols), tuple(formulas), llvm=llvm)

        self._given = self._views(self._inputs)
        for name, value in further.items():
            self._given[name][...] = value
        self._flat_inputs = self._inputs.reshape(-1)
        self._gradient_at = gradient_at

    def step(self, now: Moment, held_frames: Array) -> tuple[State, Array]:
        """Gives the next state and its frame."""
        np.concatenate([now.state[name] for name in self._columns], axis=-1, out=self._given[STATE])
        self._given[HELD_FRAMES][...] = held_frames
        if self._gradient_at:
            self._given[GRADIENT][...] = self._gradient_at(now.state["x"], now.step)
        outputs = np.empty((self._runs, self._agents, self._inputs.shape[-1]))
        self._call(self._flat_inputs, outputs.reshape(-1), self._runs)
        return self.take_apart(outputs)

    def steps(self, now: Moment, sent: Array, held: Array) -> Array:
        """Takes several steps.

        Args:
            now: The moment to start from.
            sent: The frames that have been sent by then, as far as links may hold them, as (frames, width).
            held: The frame that each link holds at each step, as (steps, runs, links). They are numbered through
                those that were `sent`, and then on through all the agents' frames of each step to come.

        Returns:
            The rows after each step, as (steps, runs, agents, k).
        """
        count = len(held)
        runs, agents, width = self._runs, self._agents, self._inputs.shape[-1]
        fixed = self._inputs[:, agents + self._links :]
        first_sent = runs * (fixed.shape[1] + agents)
        first_new = first_sent + len(sent)
        table = np.empty((first_new + count * runs * agents, width))
        start = table[:first_sent].reshape(runs, -1, width)
        start[:, :agents, : self._state_width] = np.concatenate([now.state[name] for name in self._columns], axis=-1)
        start[:, agents:] = fixed
        table[first_sent:first_new, self._state_width :] = sent

        index = np.empty((count, *self._inputs.shape[:2]), dtype=np.intp)
        rows_at_the_start = np.arange(first_sent).reshape(runs, -1)
        index[0, :, :agents] = rows_at_the_start[:, :agents]
        index[1:, :, :agents] = np.arange(first_new, len(table) - runs * agents).reshape(-1, runs, agents)
        index[:, :, agents : agents + self._links] = first_sent + held
        index[:, :, agents + self._links :] = rows_at_the_start[:, agents:]

        inputs, flat_inputs, call, gather = self._inputs, self._flat_inputs, self._call, table.take
        x = self._given[STATE][..., self._columns["x"]]
        for step, (rows, outputs) in enumerate(zip(index, table[first_new:].reshape(count, -1), strict=True), now.step):
            gather(rows, 0, inputs, "clip")  # in which mode it writes straight to the inputs
            if self._gradient_at:
                self._given[GRADIENT][...] = self._gradient_at(x, step)
            call(flat_inputs, outputs, runs)
        return table[first_new:].reshape(count, runs, agents, width)

    def take_apart(self, rows: Array) -> tuple[State, Array]:
        """Gives the states and the frames that they hold."""
        return {name: rows[..., own] for name, own in self._columns.items()}, rows[..., self._state_width :]

    def _views(self, inputs: Array) -> dict[Any, Array]:
        """Gives each input by its name."""
        runs, _, width = inputs.shape
        links = slice(self._agents, self._agents + self._links)
        further = inputs.reshape(runs, -1)[:, links.stop * width :]
        shapes = self._further_shapes
        return {
            STATE: inputs[:, : self._agents, : self._state_width],
            HELD_FRAMES: inputs[:, links, self._state_width :],
            **{name: further[:, own].reshape(runs, *shapes[name]) for name, own in _stretches(shapes).items()},
        }


@lru_cache(maxsize=8)  # the batches of a sweep share one
def _compiled(inputs: int, formulas: tuple[Any, ...], *, llvm: bool) -> Callable[[Array, Array, int], None]:
    import symengine

    symbols = [symengine.Symbol(f"u{index}") for index in range(inputs)]
    how = {"backend": "llvm", "opt_level": LLVM_EFFORT} if llvm and symengine.have_llvm else {"backend": "lambda"}
    function = symengine.Lambdify(symbols, list(formulas), cse=True, **how)
    return function.unsafe_eval  # it skips the checks, which take longer than the arithmetic


def _stretches(shapes: Mapping[Any, tuple[int, ...]]) -> dict[Any, slice]:
    """Where each of these arrays lies, when they are laid end to end."""
    stretches = {}
    start = 0
    for name, shape in shapes.items():
        stretches[name] = slice(start, start + math.prod(shape))
        start += math.prod(shape)
    return stretches
