"""Sending on events: which agents send at a step, and what each sent last."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm, defines
from agent.algorithms.frame_layout import BITS
from agent.arrays import Array, State, squared_norm
from agent.brief import Brief, Trigger
from agent.errors import UserCodeError
from agent.links.effects.bandwidth import BITS_PER_NUMBER

RECENT_STEPS = 1100  # for which the counts are kept, since a run may turn out to have ended a little earlier


def sends_on_events(brief: Brief) -> bool:
    return brief.trigger is not None or defines(ALGORITHMS[brief.algorithm], "should_send")


def counts_numbers(brief: Brief) -> bool:
    return defines(ALGORITHMS[brief.algorithm], "numbers_in_frame")


def is_selective(brief: Brief) -> bool:
    """Whether what is sent depends on the state, so that delivery cannot be planned ahead."""
    return sends_on_events(brief) or counts_numbers(brief)


def _by_run(values: Sequence[float | None]) -> Array:
    """As (runs, 1, 1). None becomes infinity, which is never reached."""
    return np.array([[[np.inf if value is None else value]] for value in values])


class Sender:
    """Arrays are (runs, agents, 1).

    Attributes:
        last_sent: x and the shared parts, as each agent last sent them.
        bits: What each agent sends at this step, or 0. A frame whose numbers the algorithm does not count has 1.
    """

    def __init__(self, runs: Sequence[Sequence[Brief]], algorithm: Algorithm, state: State) -> None:
        self._algorithm = algorithm
        self._on_events = sends_on_events(runs[0][0])
        self._counts_numbers = counts_numbers(runs[0][0])
        triggers = [run[0].trigger or Trigger(None) for run in runs]
        self._threshold = _by_run([each.threshold for each in triggers])
        self._decay = _by_run([each.decay for each in triggers])
        self._heartbeat = _by_run([each.heartbeat for each in triggers])
        self._watched = ("x",) if algorithm.running_sums else algorithm.shared
        self.last_sent = {name: state[name] for name in ("x", *algorithm.shared)}
        self.bits = self._sent_at = self._broadcasts = self._bits_so_far = np.zeros_like(state["x"][..., :1])
        self._counts_before: dict[int, State] = {}  # by step

    def decide(self, step: int, state: State, is_fresh: Array, is_away: Array) -> None:
        """An agent that starts afresh must send, and one that is away cannot. Both arrays are by agent."""
        self._counts_before[step] = {"broadcasts": self._broadcasts}
        if self._counts_numbers:
            self._counts_before[step]["numbers_broadcast"] = self._bits_so_far / BITS_PER_NUMBER
        self._counts_before.pop(step - RECENT_STEPS, None)

        self._algorithm.me.begin(step, "should_send")
        is_due = self._is_triggered(step, state) | (step - self._sent_at >= self._heartbeat) | is_fresh[:, None]
        sends = is_due & ~is_away[:, None]
        self.remember(sends, state)
        self._sent_at = np.where(sends, step, self._sent_at)
        self.bits = sends * self._size(state)
        self._broadcasts = self._broadcasts + sends
        self._bits_so_far = self._bits_so_far + self.bits

    def remember(self, which: Array, state: State) -> None:
        self.last_sent = {name: np.where(which, state[name], part) for name, part in self.last_sent.items()}

    def marked(self, state: State) -> State:
        """The state as a marked frame is packed from it."""
        return {**state, BITS: self.bits}

    def counts_before(self, step: int) -> State:
        """What the results record: all that was sent before that step."""
        return self._counts_before.get(step) or next(iter(self._counts_before.values()))

    def _is_triggered(self, step: int, state: State) -> Array:
        if not self._on_events:
            return np.ones(self.bits.shape, dtype=bool)
        if (own_rule := self._algorithm.should_send(state, self.last_sent)) is not None:
            return self._one_each("should_send", own_rule).astype(bool)
        moved = np.sqrt(sum(squared_norm(state[name] - self.last_sent[name]) for name in self._watched))
        is_triggered: Array = moved > self._threshold * np.exp(-self._decay * step * self._algorithm.me.h)
        return is_triggered

    def _size(self, state: State) -> Array | float:
        if not self._counts_numbers:
            return 1.0
        numbers = self._one_each("numbers_in_frame", self._algorithm.numbers_in_frame(state)).astype(float)
        if (numbers < 0).any():
            raise UserCodeError(f"{type(self._algorithm).__name__}.numbers_in_frame is negative. Count what is sent.")
        bits: Array = np.maximum(1, np.round(BITS_PER_NUMBER * np.nan_to_num(numbers, posinf=0)))
        return bits

    def _one_each(self, hook: str, result: object) -> Array:
        shape = self.bits.shape
        values = np.asarray(result)
        if result is None or values.ndim not in (0, len(shape)) or values.shape[-1:] not in ((), (1,)):
            raise UserCodeError(
                f"{type(self._algorithm).__name__}.{hook} must give one value for each agent, as (runs, agents, 1). "
                "Use keepdims=True."
            )
        return np.broadcast_to(values, shape)
