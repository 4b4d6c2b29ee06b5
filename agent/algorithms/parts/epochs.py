"""Starting over when the network changes: an agent raises its epoch, and all who hear of it follow."""

from typing import Any, NamedTuple

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State

EPOCH_PARTS = {
    "epoch": "a number that rises whenever the agents must start over",
    "dropped": "the total weight of the in-links that it has given up on",
}


class Review(NamedTuple):
    """What an agent makes of its in-links at one step."""

    inbox: Inbox  # of the links still trusted
    degree: Array  # their total weight, heard or not
    epoch: Array  # the one to be in
    dropped: Array  # the weight of the others


def start_epochs(x0: Array, step: int) -> State:
    """The epoch starts at the step's number, so an agent that is back from a crash is in a new one."""
    return {"epoch": np.full_like(x0[..., :1], step), "dropped": np.zeros_like(x0[..., :1])}


def review_links(inbox: Inbox, state: State, patience: Any, *, starts_over: Array | None = None) -> Review:
    """A link is dropped after `patience` seconds of silence. Dropping it or taking it back raises the epoch.

    So does an agent that `starts_over` for a reason of its own.
    """
    weights = inbox.link_weights
    epoch = state["epoch"]
    if starts_over is not None and starts_over.any():
        epoch = _raised(epoch, starts_over, inbox.step)
    dropped = state["dropped"]
    if np.isfinite(patience).any():
        patience = inbox.to_links(np.broadcast_to(patience, epoch.shape))  # the agents may differ in it
        trusted = inbox.silence <= patience
        trusted_before = inbox.silence_before <= patience
        dropped = inbox.add_up(weights * ~trusted)
        changed = inbox.add_up(1.0 * (trusted != trusted_before)) > 0
        changed |= dropped != state["dropped"]  # at a step that a slow agent left out
        epoch = _raised(epoch, changed, inbox.step)
        inbox = inbox.only(trusted)
        weights = weights * trusted
    return Review(inbox, inbox.add_up(weights), np.maximum(epoch, inbox.max("epoch")), dropped)


def _raised(epoch: Array, which: Array, step: int) -> Array:
    return np.where(which, np.maximum(epoch + 1, step), epoch)


def start_over(state: State, epoch: Array, fresh: State) -> State:
    """The state, with the `fresh` parts for the agents that enter a new epoch."""
    entering = epoch > state["epoch"]
    return {**state, **{name: np.where(entering, part, state[name]) for name, part in fresh.items()}}
