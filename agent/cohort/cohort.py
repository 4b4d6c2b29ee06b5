"""Stepping a cohort: its algorithm's state from one step to the next."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.frame_layout import FrameLayout
from agent.algorithms.frames_in_place import FramesInPlace
from agent.algorithms.inbox import Inbox
from agent.algorithms.local import Local
from agent.arrays import Array, State
from agent.brief import Brief
from agent.cohort.attendance import Attendance
from agent.cohort.contract import check_state
from agent.cohort.reception import Reception
from agent.cohort.sender import Sender, is_selective
from agent.costs.bank import CostBank
from agent.links.hold import ZeroOrderHold

BLOW_UP_LIMIT = 1e12  # on the size of x, unless the problem's own scale calls for more


class Cohort:
    """The agents of one or several runs, which must share their digraph, costs, algorithm, steps and crashes.

    Attributes:
        step: The number of the present state.
        state: The algorithm's state.
        frame: What each agent sends at this step, as (runs, agents, width). If it is silent, that is its last frame.
        sender: Where what is sent depends on the state, it says what that is. Otherwise None.
        layout: Where each shared part stands in a frame.
        fields: The width of each part that the results record.
        any_crashed: Whether some agent is away at this step.
    """

    step: int
    state: State
    frame: Array
    sender: Sender | None = None
    _initial: State

    def __init__(self, runs: Sequence[Sequence[Brief]]) -> None:
        self._runs = runs
        self._first_brief = runs[0][0]
        self._attendance = Attendance(runs)
        self._costs = CostBank([brief.cost for brief in runs[0]], len(self._first_brief.x0), stepping=True)
        parameters = {name: _parameter_by_run(runs, name) for name in self._first_brief.parameters}
        self._me = Local(runs, self._costs, parameters["gain"])
        self._algorithm = ALGORITHMS[self._first_brief.algorithm](self._me, parameters)
        self._begin_at(0)
        self.layout = FrameLayout(self._algorithm, self.state, marked=is_selective(self._first_brief))
        self._reception = Reception(runs, self.layout, sees_absence=self._algorithm.sees_absence)
        self._send_first_frame()
        self.fields = {name: part.shape[-1] for name, part in self._recorded(self.state, 0).items()}

    def restart(self, step: int) -> None:
        """Puts all agents back to their start, at a later step."""
        self._begin_at(step)
        self._send_first_frame()

    def start_again(self) -> None:
        """Puts all agents back to their state of step 0, though the steps go on counting."""
        self._me.begin(0, "start")
        self.state = self._algorithm.start(0)
        if self.sender:
            self.sender.remember(np.array(True), self.state)
        self._pack()

    def set_crashes(self, briefs: Sequence[Brief]) -> None:
        """Takes the crashes of these briefs, from the next step on."""
        self._attendance = Attendance([briefs])

    def advance(self, held_frames: Array | FramesInPlace, hold: ZeroOrderHold) -> None:
        """Takes one step, on the frames that the links hold: (runs, links, width)."""
        step = self.step
        before = self.state
        self._me.begin(step, "step")
        crashed_before = self._crashed
        inbox = self._reception.inbox(step, self._present_frame, held_frames, hold, self.frame)
        self.state = self._next_state(inbox)
        if step == 0:
            check_state(self._algorithm, "step", self.state)
        if self._attendance.has_slow_agents:
            self._overwrite(self._attendance.resting(step), before)
        if self._costs.plugins and self._first_brief.is_sampled(step):
            self._mark_strays(before["x"])
        self.step = step + 1
        if self._attendance.has_crashes:
            self._apply_crashes()
        if self.sender:
            self.sender.decide(self.step, self.state, is_fresh=crashed_before, is_away=self._crashed)
        self._pack()

    def blown_up(self, limit: float) -> Array | None:
        """None while all is well. Otherwise, which of (runs, agents) have an x past the limit or a frame not finite."""
        x = self.state["x"]
        frame = self._present_frame if self.sender else self.frame
        numbers = frame.ravel()
        frames_are_small = numbers.dot(numbers) < limit**2  # one product settles nearly every step
        if frames_are_small and ("x" in self.layout.columns or np.vdot(x, x) < limit**2):
            return None
        is_sound = np.asarray((np.abs(x) < limit).all(axis=-1) & np.isfinite(frame).all(axis=-1))
        return None if is_sound.all() else ~is_sound

    def reset(self, which: Array) -> None:
        """Puts some of (runs, agents) back to their start."""
        self._overwrite(which, self._initial)
        if self.sender:
            self.sender.remember(which[..., None], self.state)
        self._pack()

    def hear_of(self, more_ids: int) -> None:
        """Makes room for further ids in the keyed parts. Their entries start at zero."""
        padding = ((0, 0), (0, 0), (0, more_ids))

        def widened(state: State) -> State:
            keyed = self._algorithm.keyed
            return {name: np.pad(part, padding) if name in keyed else part for name, part in state.items()}

        self._me.unit = np.pad(self._me.unit, padding)
        self.state = widened(self.state)
        self._initial = widened(self._initial)
        if self.sender:
            self.sender.last_sent = widened(self.sender.last_sent)
        self._pack()

    def sample(self, state: State, step: int) -> Array:
        """The `fields` side by side, as (runs, agents, k). A crashed agent's row is NaN."""
        rows = np.concatenate(list(self._recorded(state, step).values()), axis=-1)
        if self._attendance.has_crashes:
            rows[:, self._attendance.crashed(step)] = np.nan
        return rows

    def _next_state(self, inbox: Inbox) -> State:
        return self._algorithm.step(self.state, inbox)

    def _begin_at(self, step: int) -> None:
        self.step = step
        self.state = self._initial = self._start()
        check_state(self._algorithm, "start", self.state)
        self._note_crashes()

    def _start(self) -> State:
        self._me.begin(self.step, "start")
        return self._algorithm.start(self.step)

    def _send_first_frame(self) -> None:
        if is_selective(self._first_brief):
            self.sender = Sender(self._runs, self._algorithm, self.state)
            is_away = self._crashed & (self.step > 0)  # frame 0 is exchanged before anything happens
            self.sender.decide(self.step, self.state, is_fresh=~is_away, is_away=is_away)
        self._pack()

    def _pack(self) -> None:
        if self.sender is None:
            self.frame = self._present_frame = self.layout.pack(self.state)
        else:
            self._present_frame = self.layout.pack(self.sender.marked(self.state))
            self.frame = self.layout.pack(self.sender.marked(self.sender.last_sent))

    def _recorded(self, state: State, step: int) -> State:
        counts = self.sender.counts_before(step) if self.sender else {}
        return {"x": state["x"], **self._algorithm.observe(state), **counts}

    def _mark_strays(self, x: Array) -> None:
        """A plugin's gradient may be a number where its cost is not. That ends the run, as a blow-up does."""
        outside = self._costs.outside_plugins_domains(x)
        if outside.any():
            self.state = {**self.state, "x": np.where(outside[..., None], np.nan, self.state["x"])}

    def _note_crashes(self) -> None:
        self._crashed = self._attendance.crashed(self.step)
        self.any_crashed = bool(self._crashed.any())

    def _apply_crashes(self) -> None:
        """An agent that is away is held at its start, and one that returns starts afresh."""
        crashed_before = self._crashed
        self._note_crashes()
        returning = crashed_before & ~self._crashed
        if returning.any():
            self._overwrite(returning, self._start())
        if self.any_crashed:
            self._overwrite(self._crashed, self._initial)

    def _overwrite(self, which: Array, other: State) -> None:
        self.state = {
            name: np.where(which[..., None], other.get(name, part), part) for name, part in self.state.items()
        }


def _parameter_by_run(runs: Sequence[Sequence[Brief]], name: str) -> float | Array:
    """A number, or (runs, 1, 1) where the runs differ in it, or (runs, agents, 1) where the agents do."""
    values = np.array([[[brief.parameters[name]] for brief in run] for run in runs])
    if (values != values[:, :1]).any():
        return values
    return runs[0][0].parameters[name] if (values == values[0, 0]).all() else values[:, :1]
