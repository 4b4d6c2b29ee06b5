"""Bodies. Each takes one Euler step with each step of its agent, and follows that agent's x."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms.base import defines
from agent.arrays import Array, State
from agent.errors import UserCodeError
from agent.spec import Brief
from agent.stages.base import Context, Moment, Stage

# What is kept, and recorded under the same names.
OUTPUT = "y"
INPUT = "u"
BODY = "body"
LARGEST_STATE = 1e100  # a body beyond this has blown up, and takes its agent with it


class Bodies(Stage):
    """A body moves on while its agent is slow, and with no input while that is away."""

    smooth_parts = (BODY,)

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return briefs[0].spec.has_bodies

    def follow(self, context: Context) -> None:
        super().follow(context)
        assert context.algorithm.me.fleet is not None
        self._fleet = context.algorithm.me.fleet
        self._steers = defines(type(context.algorithm), "steer")
        self._latest: tuple[Moment, Array] | None = None  # a moment's inputs, which its record and its step both need

    def start(self, first: Moment) -> Moment:
        return self._with_bodies(first, self._fleet.first_state)

    def resume(self, now: Moment) -> Moment:
        return self._with_bodies(now, now.kept[BODY])

    def settle(self, now: Moment, following: Moment) -> Moment:
        q = now.kept[BODY]
        q = q + self.context.algorithm.me.h * self._fleet.derivatives(q, self._inputs(now))
        if not np.vdot(q, q) < LARGEST_STATE:
            is_sound = (np.abs(q) < LARGEST_STATE**0.5).all(axis=-1, keepdims=True)
            following = following._replace(
                state={**following.state, "x": np.where(is_sound, following.state["x"], np.nan)}
            )
            q = np.where(is_sound, q, self._fleet.first_state)
        return self._with_bodies(following, q)

    def record(self, now: Moment, recorded: State) -> State:
        """The output comes right after x, where those who judge a run look for it."""
        own = {OUTPUT: now.kept[OUTPUT], INPUT: self._inputs(now), BODY: now.kept[BODY]}
        others = {f"algorithm_{name}" if name in own else name: part for name, part in recorded.items()}
        return {"x": others.pop("x"), **own, **others}

    def _with_bodies(self, moment: Moment, q: Array) -> Moment:
        me = self.context.algorithm.me
        me.body = q
        me.y = y = self._fleet.outputs(q, moment.state["x"] + me.formation)
        return moment._replace(kept={**moment.kept, BODY: q, OUTPUT: y})

    def _inputs(self, now: Moment) -> Array:
        if self._latest is None or self._latest[0] is not now:
            self._latest = now, self._work_out_inputs(now)
        return self._latest[1]

    def _work_out_inputs(self, now: Moment) -> Array:
        algorithm = self.context.algorithm
        q = now.kept[BODY]
        u = self._fleet.inputs(
            q, now.state["x"] + algorithm.me.formation, self._asked_for(now) if self._steers else None
        )
        return np.where(now.is_away, 0.0, u) if np.count_nonzero(now.is_away) else u

    def _asked_for(self, now: Moment) -> Array | None:
        algorithm = self.context.algorithm
        q = now.kept[BODY]
        algorithm.me.begin(now.step, "steer")
        asked_for = algorithm.steer(now.state, q)
        shape = (*q.shape[:2], self.context.briefs[0].spec.body_widths.input)
        if asked_for is not None and np.shape(asked_for) != shape:
            raise UserCodeError(
                f"{type(algorithm).__name__}.steer gave the shape {np.shape(asked_for)}. It must be "
                f"(runs, agents, {shape[-1]}), with a number for each input."
            )
        return asked_for
