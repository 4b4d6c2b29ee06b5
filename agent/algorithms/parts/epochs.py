"""Starting over when the network changes: an agent raises its epoch, and all who hear of it follow."""

from typing import NamedTuple

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.algorithms.local import Local
from agent.arrays import Array, State
from agent.links.settings import unlike
from agent.links.timing import to_seconds
from agent.spec import Brief

PATIENCE = "patience"  # the parameter: how many seconds of silence it takes for a link to be dropped
USUAL_PATIENCE = 10.0  # at the usual step. A scenario derives its own from its step and its links.
MOST_PATIENCE = 64  # times the patience that a link began with

EPOCH_PARTS = {
    "epoch": "a number that rises whenever the agents must start over",
    "is_trusted": "by link: whether it still counts on that link",
    "link_patience": "by link: the seconds of silence after which it gives that link up",
}
EPOCH_PARTS_BY_LINK = ("is_trusted", "link_patience")
# The default patience, in steps. Where links move, silence usually means that a neighbour has gone out of range.
PATIENCE_STEPS = 1000
PATIENCE_STEPS_IF_MOVING = 100
SILENCES_WAITED = 4  # it is at least this many times the longest silence that a sound link has by its settings


class Review(NamedTuple):
    """What an agent makes of its in-links at one step."""

    inbox: Inbox  # of the links still trusted
    degree: Array  # their total weight, heard or not
    epoch: Array  # the one to be in
    is_trusted: Array
    link_patience: Array

    @property
    def parts(self) -> State:
        """Those of the next state."""
        return {"epoch": self.epoch, "is_trusted": self.is_trusted, "link_patience": self.link_patience}


def start_epochs(me: Local, step: int, patience: Array | float) -> State:
    """The epoch starts at the step's number, so an agent that is back from a crash is in a new one."""
    epoch = np.full_like(me.x0[..., :1], step)
    link_patience = me.to_links(np.broadcast_to(patience, epoch.shape))
    return {"epoch": epoch, "is_trusted": np.ones(link_patience.shape, dtype=bool), "link_patience": link_patience}


def review_links(inbox: Inbox, state: State, patience: Array | float, *, starts_over: Array | None = None) -> Review:
    """A link is dropped once its silence outlasts its patience. Dropping it or taking it back raises the epoch.

    So does an agent that `starts_over` for a reason of its own. `patience` is what each link began with.
    """
    epoch = state["epoch"]
    if (has_restarted := inbox.has_restarted) is not None:  # nodes share no count of steps to take an epoch from
        epoch = _raised(np.maximum(epoch, inbox.max("epoch")), inbox.add_up(1.0 * has_restarted) > 0, inbox.step)
    if starts_over is not None and starts_over.any():
        epoch = _raised(epoch, starts_over, inbox.step)
    link_patience = state["link_patience"]
    is_trusted = inbox.silence <= link_patience
    if np.count_nonzero(has_changed := is_trusted != state["is_trusted"]):
        epoch = _raised(epoch, inbox.add_up(1.0 * has_changed) > 0, inbox.step)
        most = MOST_PATIENCE * inbox.to_links(np.broadcast_to(patience, epoch.shape))
        # A link that was away for longer than any patience could last was rightly dropped.
        gave_up_too_early = has_changed & is_trusted & (inbox.silence_before < most)
        if has_restarted is not None:  # and so was one whose source was down
            gave_up_too_early &= ~has_restarted
        link_patience = np.where(gave_up_too_early, np.minimum(2 * link_patience, most), link_patience)
    inbox = inbox.only(is_trusted)
    degree = inbox.add_up(inbox.link_weights * is_trusted)
    return Review(inbox, degree, np.maximum(epoch, inbox.max("epoch")), is_trusted, link_patience)


def _raised(epoch: Array, which: Array, step: int) -> Array:
    return np.where(which, np.maximum(epoch + 1, step), epoch)


def start_over(state: State, epoch: Array, fresh: State) -> State:
    """The state, with the `fresh` parts for the agents that enter a new epoch."""
    entering = epoch > state["epoch"]
    return {**state, **{name: np.where(entering, part, state[name]) for name, part in fresh.items()}}


def default_patience(brief: Brief) -> float:
    """Gives the seconds that suit this run's step and links."""
    spec = brief.spec
    heartbeat = (spec.trigger and spec.trigger.heartbeat) or 0
    delay_and_airtime = max(link.longest_delay(spec.step_size) for link in unlike(brief.links))
    usual = PATIENCE_STEPS_IF_MOVING if spec.links_move else PATIENCE_STEPS
    steps = max(usual, SILENCES_WAITED * max(heartbeat, delay_and_airtime))
    return to_seconds(steps, spec.step_size)
