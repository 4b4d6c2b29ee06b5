"""Sending on events: an agent sends only when it has moved enough, by its own rule, or on its heartbeat."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm, defines
from agent.arrays import Array, State
from agent.errors import UserCodeError
from agent.spec import Brief, RunSpec, Trigger
from agent.stages.base import Context, Moment, Stage

BROADCASTS = "broadcasts"  # the column of a sample that counts the frames which the agent sent before it
# Where each neighbour gets its own frames, that is the mean over them.


def sends_on_events(spec: RunSpec) -> bool:
    return spec.trigger is not None or has_its_own_rule(ALGORITHMS[spec.algorithm])


def has_its_own_rule(algorithm: type[Algorithm]) -> bool:
    return defines(algorithm, "should_send") or defines(algorithm, "should_send_to")


class Triggering(Stage):
    marks_frames = True
    holds_frames_back = True

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return sends_on_events(briefs[0].spec)

    def follow(self, context: Context) -> None:
        super().follow(context)
        algorithm = context.algorithm
        triggers = [brief.spec.trigger or Trigger(None) for brief in context.briefs]
        self._threshold = _by_run([each.threshold for each in triggers])
        self._decay_per_step = _by_run([each.decay for each in triggers]) * algorithm.me.h
        self._heartbeat = _by_run([each.heartbeat for each in triggers])
        self._silence = context.rows.by_frame(np.zeros((*algorithm.me.x0.shape[:2], 1), dtype=np.int64))
        self._remembered = tuple(dict.fromkeys(("x", *algorithm.shared)))
        self._last_sent: tuple[State, Array] | None = None  # with its watched parts side by side
        self._has_its_own_rule = has_its_own_rule(type(algorithm))
        self._watched = ("x",) if algorithm.running_sums else algorithm.shared

    def start(self, first: Moment) -> Moment:
        zeros = np.zeros(first.bits.shape)
        return first._replace(kept={**first.kept, "heartbeat_at": zeros, BROADCASTS: zeros})

    def resume(self, now: Moment) -> Moment:
        self._last_sent = None
        return now

    def send(self, before: Moment, now: Moment) -> Moment:
        last_sent = before.outgoing
        by_frame = self.context.rows.by_frame
        sends = self._is_triggered(now, last_sent) | (now.kept["heartbeat_at"] <= now.step) | by_frame(now.is_fresh)
        forgets = sends
        if np.count_nonzero(now.is_away):
            is_away = by_frame(now.is_away)
            forgets = sends | is_away
            sends = sends & ~is_away if now.step > 0 else sends  # frame 0 is exchanged before anything happens
        if not np.count_nonzero(forgets):  # as at most steps
            return now._replace(outgoing=last_sent, bits=self._silence)
        kept = {
            **now.kept,
            "heartbeat_at": np.where(sends, now.step + self._heartbeat, now.kept["heartbeat_at"]),
            BROADCASTS: now.kept[BROADCASTS] + sends,
        }
        outgoing = {name: np.where(forgets, now.outgoing[name], last_sent[name]) for name in self._remembered}
        return now._replace(kept=kept, outgoing=outgoing, bits=now.bits * sends)

    def record(self, now: Moment, recorded: State) -> State:
        before_now = self.context.rows.by_agent(now.kept[BROADCASTS] - (now.bits > 0))
        return {**recorded, BROADCASTS: np.where(now.is_away, np.nan, before_now)}

    def _is_triggered(self, now: Moment, last_sent: State) -> Array:
        if self._has_its_own_rule:
            algorithm = self.context.algorithm
            hook = "should_send_to" if self.context.rows.addressed else "should_send"
            algorithm.me.begin(now.step, hook)
            if (own_rule := getattr(algorithm, hook)(now.state, last_sent)) is not None:
                return one_for_each_frame(self.context, hook, own_rule, now.bits.shape).astype(bool)
        if self._last_sent is None or self._last_sent[0] is not last_sent:
            self._last_sent = last_sent, np.concatenate([last_sent[name] for name in self._watched], -1)
        move = np.concatenate([now.outgoing[name] for name in self._watched], -1) - self._last_sent[1]
        threshold = self._threshold * np.exp(-now.step * self._decay_per_step)
        return np.sqrt(np.vecdot(move, move))[..., None] > threshold


def one_for_each_frame(context: Context, hook: str, result: object, shape: tuple[int, ...]) -> Array:
    """Checks what one of the algorithm's hooks gave, and gives it in that shape."""
    values = np.asarray(result)
    fits = values.ndim in (0, len(shape)) and all(
        size in (1, own) for size, own in zip(values.shape, shape, strict=False)
    )
    if result is None or not fits:
        row = "link" if context.rows.addressed else "agent"
        raise UserCodeError(
            f"{type(context.algorithm).__name__}.{hook} must give one value for each {row}, as (runs, {row}s, 1). "
            "Use keepdims=True."
        )
    return np.broadcast_to(values, shape)


def _by_run(values: Sequence[float | None]) -> Array:
    """Gives the values as (runs, 1, 1). None becomes infinity, which is never reached."""
    return np.array([[[np.inf if value is None else value]] for value in values])
