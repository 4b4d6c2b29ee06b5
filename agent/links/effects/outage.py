"""Links that are down or absent."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Setting
from agent.ranges import Range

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
        frames.source_is_alive &= frames.settings["silent"] == 0
        frames.sent &= frames.source_is_alive


class Absence(Effect):
    """A down link that the receiver knows of, and leaves out, as a switching graph's Laplacian would."""

    name = "absent links"
    settings = (Setting("absent", "The link is down, and its receiver knows.", given_in="events"),)

    def transmit(self, frames: "Transmissions") -> None:
        frames.lose(frames.settings["absent"] != 0)


class Dropout(Effect):
    """At each step a link is absent at random, together with its reverse. Nothing is sent on it then."""

    name = "dropout"
    settings = (
        Setting("dropout", "The chance that a link is absent at a step.", Range(0, 1, unit="share"), varies=True),
    )

    def transmit(self, frames: "Transmissions") -> None:
        frames.sent &= frames.uniform(self.name, both_ways=True) >= frames.settings["dropout"]


ABSENCE_DEFAULTS = {setting.name: setting.default for setting in (*Absence.settings, *Dropout.settings)}
