"""Delay that also holds back the receiver's own value."""

from agent.links.effects.base import Effect, Setting


class SelfDelay(Effect):
    """The receiver compares a held frame with its own value from the same step, as in x_i(t − τ) − x_j(t − τ).

    It changes no frame. The hold says where it applies, and the receiver's `OwnPast` keeps the values.
    """

    name = "self-delay"
    settings = (Setting("self_delay", "A receiver compares a held frame with its own value from the same step."),)
