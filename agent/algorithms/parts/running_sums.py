"""Frames carry the sum of all that was ever sent, so one that is late or lost loses no mass."""

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.arrays import Array

OUTGROWN = 1e6  # a running sum whose terms were on average this many times their present size has lost six digits


def in_epoch(inbox: Inbox, epoch: Array) -> Inbox:
    """Without the frames of another epoch, whose sums began at another time."""
    return inbox.only(inbox.each("epoch") == inbox.to_links(epoch))


def collect(inbox: Inbox, name: str, counted: Array) -> tuple[Array, Array]:
    """The weighted mass that has come since `counted`, and what is counted now."""
    held = inbox.sum(name)
    return held - counted, held


def send(mass: Array, sent: Array, share: Array, *, keeps: Array) -> tuple[Array, Array]:
    """The mass that is left, and the new running sum. The one loses exactly what the other gains after rounding.

    An agent that `keeps` its mass sends a copy. That is for one with no in-link left, which nothing would refill.
    """
    total = sent + share * mass
    return mass - (total - sent) * ~keeps, total


def has_outgrown(mean_sent: Array, present: Array) -> Array:
    """Whether what a running sum took in was so much larger than what it takes now, that its rounding would show."""
    return np.abs(mean_sent) > OUTGROWN * present
