"""Links that are down."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Setting

if TYPE_CHECKING:
    from agent.links.transmissions import Transmissions


class Outage(Effect):
    """A link that is down loses every frame. One whose source has crashed carries none to lose."""

    name = "outages"
    settings = (
        Setting("down", "Every frame is lost.", given_in="events"),
        Setting("silent", "The source has crashed.", given_in="nowhere"),
    )

    def transmit(self, frames: "Transmissions") -> None:
        frames.lose(frames.settings["down"] != 0)
        frames.sent &= frames.settings["silent"] == 0
