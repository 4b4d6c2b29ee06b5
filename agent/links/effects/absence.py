"""Links that are absent."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Setting

if TYPE_CHECKING:
    from agent.links.transmissions import Transmissions


class Absence(Effect):
    """A down link that the receiver knows of, and leaves out, as a switching graph's Laplacian would."""

    name = "absent links"
    settings = (Setting("absent", "The link is down, and its receiver knows.", given_in="events"),)

    def transmit(self, frames: "Transmissions") -> None:
        frames.lose(frames.settings["absent"] != 0)
