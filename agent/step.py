"""The one path for a step: from the held frames, through the stages and the algorithm, to the next frame."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import check_observed, check_state, parts_of, sends_by_link
from agent.algorithms.inbox import Inbox, Received
from agent.algorithms.local import Local
from agent.arrays import Array, State
from agent.frames_in_place import FramesInPlace, as_array
from agent.incidence import Incidence
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.spec import Brief
from agent.stages import stages_for
from agent.stages.base import Context, Moment, Stage
from agent.stages.motion import POSITION
from agent.state import FrameLayout, Rows
from agent.tracing import TracedStep, Tracer

BLOW_UP_LIMIT = 1e12  # on the size of x, unless the problem's own scale calls for more

SomeStage = TypeVar("SomeStage", bound=Stage)


class Cohort:
    """Agents that step together: one in a process, or (runs, agents) of them in the batch engine.

    The runs must share their digraph, costs, algorithm and step size.

    Attributes:
        now: The agents' present moment.
        frame: What each agent sends at this step, as (runs, agents, width). If it is silent, that is its last frame.
            Where the `rows` are addressed, it is what goes back along each in-link, as (runs, links, width).
        layout: Where each shared part stands in a frame.
        sends_every_frame: No stage decides what is sent, so the links can be planned ahead.
        fields: The width of each column of a sample, by its name.
        logged_fields: Those of them that are wanted at every step.
    """

    now: Moment
    frame: Array

    def __init__(self, briefs: Sequence[Brief], *, further: Sequence[type[Stage]] = (), traces: bool = False) -> None:
        """The `further` stages act after the briefs' own. With `traces`, the algorithm's step may be compiled."""
        spec = briefs[0].spec
        weights = np.array([[link.weight for link in brief.links] for brief in briefs], dtype=float)
        in_degrees = [len(agent.links) for agent in briefs[0].agents]
        metropolis = np.array([[[link.metropolis or 0.0] for link in briefs[0].links]])
        self._incidence = Incidence(
            in_degrees, weights[..., None], mixes_by_weight=spec.mixes_by_weight, metropolis=metropolis
        )
        parameters = {name: _parameter(briefs, name) for name in briefs[0].agents[0].parameters}
        self._me = Local(briefs, parameters["gain"], self._incidence)
        self.algorithm = ALGORITHMS[spec.algorithm](self._me, parameters)
        parts = parts_of(self.algorithm)
        self.rows = Rows(self._incidence, parts, addressed=sends_by_link(type(self.algorithm)))
        self._nobody = np.zeros((len(briefs), len(in_degrees), 1), dtype=bool)
        self._one_bit = self.rows.by_frame(np.ones(self._nobody.shape, dtype=np.int64))

        self._further = further
        kinds = (*stages_for(briefs), *further)
        self.sends_every_frame = not any(kind.marks_frames for kind in kinds)
        self._initial = self._start(0)
        self._links_move = spec.links_move
        marks = 0 if self.sends_every_frame else 1 + spec.links_move * spec.position_width
        self.layout = FrameLayout(parts, self._initial, marks=marks)
        self._stages: list[Stage] = []
        self._take_up(briefs, kinds)
        can_be_compiled = traces and not (self.rows.addressed or self._me.samples_gradients)
        is_alone = len(in_degrees) == 1
        self._tracer = Tracer(self.algorithm, self._incidence, self.layout, alone=is_alone) if can_be_compiled else None
        self._begin(0, self._initial)
        self.fields = {name: part.shape[-1] for name, part in self._recorded(self.now).items()}
        self.logged_fields = spec.logged_among(self.fields)
        self._logs_what_it_holds = self.logged_fields.keys() <= {"x", *self.now.kept}

    def advance(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> None:
        """Takes one step, on the frames that the links hold: (runs, links, width)."""
        now = self.now
        self._me.begin(now.step, "step")
        if self._tracer and (compiled := self._checked(held_frames, hold)):
            state, frame = compiled.step(now, as_array(held_frames))
            if not self._stages:
                self.arrive_at(now.step + 1, state, frame)
                return
            self._me.effort.add(self._me.has_cost)
        else:
            state = self.algorithm.step(now.state, self.inbox(held_frames, hold))
        if now.step == 0:
            check_state(self.algorithm, "step", state)
        following = Moment(now.step + 1, state, now.kept, self._nobody, self._nobody, state, self._one_bit, now.rings)
        for stage in self._stages:
            following = stage.settle(now, following)
        self._send(now, following)

    def compiled_step(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> TracedStep | None:
        """Gives it if it is all that happens now, and for the rest of that hold."""
        return None if self._stages else self._checked(held_frames, hold)

    def _checked(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> TracedStep | None:
        return self._tracer.checked(self.now, held_frames, hold) if self._tracer and self._hears_plainly else None

    def arrive_at(self, step: int, state: State, frame: Array) -> None:
        """Goes on to a later moment, which compiled steps have led to. Each of those took one gradient."""
        now = self.now
        self._me.effort.working = None
        self._me.effort.add((step - now.step) * self._me.has_cost)
        self.frame = self._own_frame = frame
        self.now = Moment(step, state, now.kept, self._nobody, self._nobody, state, self._one_bit, now.rings)

    def evaluations_at(self, steps: Array) -> Array:
        """Gives each run's count of gradients at those steps, if compiled steps lead there."""
        return self._me.effort.total + (steps - self.now.step)[:, None] * self._nobody.shape[1] * self._me.has_cost

    def inbox(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> Inbox:
        """Gives what the algorithm hears at the present step."""
        now = self.now
        weights = self._incidence.weights
        if not hold.complete:
            weights = weights * (hold.held[now.step - hold.first] != NOTHING).reshape(weights.shape)
        if self.rows.addressed:
            received = Received(held_frames, hold, weights, self._own_frame, self._own_frame, compared=self.frame)
        else:
            received = Received(held_frames, hold, weights, self._own_frame, self.frame)
        for stage in self._stages:
            received = stage.receive(received, now)
        return Inbox(self._incidence, self.layout.columns, self._me.h, now.step, received)

    def distances(self, senders_places: Array) -> Array | None:
        """Gives the length of each in-link now, from its sender's place as (all links, k). None unless links move."""
        if not self._links_move:
            return None
        offsets = self._incidence.to_links(self.now.kept[POSITION]).reshape(senders_places.shape) - senders_places
        return np.sqrt(np.vecdot(offsets, offsets))

    def sample(self, moment: Moment) -> Array:
        """Gives the `fields` side by side, as (runs, agents, k). A crashed agent's are NaN, but for its body's."""
        return np.concatenate(list(self._recorded(moment).values()), axis=-1)

    def samples_of(self, states: State) -> Array:
        """Gives the samples of some compiled steps at once. Their `states` have a further first axis."""
        as_runs = {name: part.reshape(-1, *part.shape[2:]) for name, part in states.items()}
        samples = self.sample(self.now._replace(step=self.now.step + 1, state=as_runs))
        return samples.reshape(-1, len(self._nobody), *samples.shape[1:])

    def logged(self) -> list[Array]:
        """Gives the `logged_fields` of the present moment, as a sample would hold them."""
        now = self.now
        if self._logs_what_it_holds and now.is_away is self._nobody:
            return [now.state["x"] if name == "x" else now.kept[name] for name in self.logged_fields]
        recorded = self._recorded(now)
        return [recorded[name] for name in self.logged_fields]

    def blown_up(self, limit: float) -> Array | None:
        """None while all is well. Otherwise, which of (runs, agents) have an x past the limit or a frame not finite."""
        return self.blown_up_in(self.now.state["x"], self._own_frame, limit)

    def blown_up_in(self, x: Array, frames: Array, limit: float) -> Array | None:
        """Likewise, for any number of moments."""
        numbers = frames.ravel()
        frames_are_small = numbers.dot(numbers) < limit**2  # one product settles nearly every step
        if frames_are_small and ("x" in self.layout.columns or np.vdot(x, x) < limit**2):
            return None
        is_sound = np.asarray((np.abs(x) < limit).all(axis=-1) & np.isfinite(frames).all(axis=-1))
        return None if is_sound.all() else ~is_sound

    @property
    def smooth_parts(self) -> list[str]:
        """Those of `now.kept` that follow differential equations."""
        return [name for stage in self._stages for name in stage.smooth_parts]

    def stage(self, kind: type[SomeStage]) -> SomeStage | None:
        """Gives its stage of that kind, if it has one."""
        return next((stage for stage in self._stages if isinstance(stage, kind)), None)

    def follow(self, briefs: Sequence[Brief]) -> None:
        """Takes up briefs whose links' settings or crashes have changed, from the next step on."""
        self._take_up(briefs, (*stages_for(briefs), *self._further))

    def resume(self, moment: Moment) -> None:
        """Goes on from a moment that these agents once had, and whose `state` or `kept` may have been changed."""
        for stage in self._stages:
            moment = stage.resume(moment)
        if not any(stage.holds_frames_back for stage in self._stages):
            moment = moment._replace(outgoing=self.rows.outgoing(moment.state))
        self._pack(moment)
        if self._tracer:
            self._tracer.forget(moment.step)

    def restart(self, step: int) -> None:
        """Starts all agents afresh, at that step."""
        self._begin(step, self._start(step))

    def reset(self, which: Array | None = None) -> None:
        """Puts some of (runs, agents), or all, back to their state of step 0. The steps go on counting."""
        is_reset = ~self._nobody if which is None else which[..., None]
        now = self.now
        first_frames = self.rows.outgoing(self._initial)
        outgoing = self.rows.overwritten(now.outgoing, is_reset, first_frames, by_frame=True)
        self._pack(now._replace(state=self.rows.overwritten(now.state, is_reset, self._initial), outgoing=outgoing))

    def hear_of(self, more_ids: int) -> None:
        """Makes room for further ids in the keyed parts. Their entries start at zero."""
        padding = ((0, 0), (0, 0), (0, more_ids))

        def widened(state: State) -> State:
            keyed = self.algorithm.keyed
            return {name: np.pad(part, padding) if name in keyed else part for name, part in state.items()}

        self._me.unit = np.pad(self._me.unit, padding)
        self._initial = widened(self._initial)
        self._pack(self.now._replace(state=widened(self.now.state), outgoing=widened(self.now.outgoing)))
        if self._tracer:
            self._tracer.forget(self.now.step)

    def _take_up(self, briefs: Sequence[Brief], kinds: Sequence[type[Stage]]) -> None:
        context = Context(briefs, self.algorithm, self.layout, self.rows)
        for stage in self._stages:
            stage.follow(context)
        self._hears_plainly = all(kind.leaves_the_inbox() for kind in kinds)
        self._stages = [self.stage(kind) or kind(context) for kind in kinds]

    def _start(self, step: int) -> State:
        self._me.begin(step, "start")
        state = self.algorithm.start(step)
        check_state(self.algorithm, "start", state)
        return state

    def _begin(self, step: int, state: State) -> None:
        first = Moment(step, state, {}, self._nobody, ~self._nobody, state, self._one_bit, {})
        for stage in self._stages:
            first = stage.start(first)
        self._send(first._replace(outgoing=self.rows.outgoing(first.state)), first)

    def _send(self, before: Moment, now: Moment) -> None:
        if (outgoing := self.rows.outgoing(now.state)) is not now.outgoing:
            now = now._replace(outgoing=outgoing)
        for stage in self._stages:
            now = stage.send(before, now)
        self._pack(now)

    def _pack(self, now: Moment) -> None:
        self.now = now
        place = [now.kept[POSITION]] if self._links_move else []
        self.frame = self.layout.pack(now.outgoing, [now.bits, *map(self.rows.by_frame, place)])
        self._own_frame = self.frame
        if now.outgoing is not now.state:
            self._own_frame = self.layout.pack(self.rows.own(now.state), [self._nobody, *place])

    def _recorded(self, moment: Moment) -> State:
        state = moment.state
        for stage in self._stages:
            state = stage.visible(state)
        self._me.begin(moment.step, "observe")
        recorded = {"x": state["x"], **self.algorithm.observe(state)}
        if moment.step == 0:
            check_observed(self.algorithm, recorded)
        for stage in self._stages:
            recorded = stage.record(moment, recorded)
        return recorded


def _parameter(briefs: Sequence[Brief], name: str) -> float | Array:
    """A number, or (runs, 1, 1) where the runs differ in it, or (runs, agents, 1) where the agents do."""
    values = np.array([[agent.parameters[name] for agent in brief.agents] for brief in briefs])
    if values.ndim > 2:  # a vector or a matrix
        return values
    values = values[..., None]
    if (values != values[:, :1]).any():
        return values
    return briefs[0].agents[0].parameters[name] if (values == values[0, 0]).all() else values[:, :1]
