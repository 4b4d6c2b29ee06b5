"""Packet loss."""

from typing import TYPE_CHECKING

from agent.errors import InputError
from agent.links.effects.base import Effect, Faults, Setting
from agent.ranges import Range

if TYPE_CHECKING:
    from agent.arrays import Array
    from agent.links.transmissions import Transmissions


SHARE_SLACK = 1e-12


class PacketLoss(Effect):
    """Frames are lost independently, or in the bursts of a Gilbert chain."""

    name = "loss"
    settings = (
        Setting("loss", "The share of frames lost: 0.05 or 5%.", Range(0, 1, unit="share"), varies=True),
        Setting("burst", "The mean length of a run of lost frames.", Range(1), default=1.0),
    )
    _last_was_lost: "Array | None" = None  # on each link, at the end of the block before

    @staticmethod
    def check(faults: Faults) -> None:
        loss = faults["loss"]
        burst = faults["burst"]
        most = burst / (burst + 1)  # each burst is followed by at least one frame that gets through
        if burst > 1 and loss > most + SHARE_SLACK:
            longer = f"raise burst to {loss / (1 - loss):.6g}" if loss < 1 else "set burst = 1"
            raise InputError(
                f"a burst length of {burst:g} cannot give a loss rate of {loss:g}. "
                f"Lower loss to {most:.6g}, or {longer}."
            )

    @staticmethod
    def remembers(faults: Faults) -> bool:
        return bool(faults["burst"] > 1)

    def transmit(self, frames: "Transmissions") -> None:
        loss = frames.settings["loss"]
        burst = frames.settings["burst"]
        draws = frames.uniform("loss")
        if burst.max() > 1:
            lost = _gilbert(draws, loss, burst, self._last_was_lost if frames.first else None)
        else:
            lost = draws < loss
        self._last_was_lost = lost[-1].copy()
        frames.lose(lost)


def _gilbert(draws: "Array", loss: "Array", burst: "Array", lost_before: "Array | None") -> "Array":
    """A two-state chain with overall rate `loss` and runs of mean length `burst`, without a loop.

    A draw either decides its frame whatever came before, or repeats the last outcome, or flips it.
    So each outcome is the last decided one, flipped as often as has been asked since.
    """
    import numpy as np

    chained = (burst > 1) & (loss > 0)
    lost_if_lost = draws < np.where(chained, 1 - 1 / burst, loss)
    lost_if_kept = draws < np.where(chained, loss / (burst * np.maximum(1 - loss, SHARE_SLACK)), loss)
    first_lost = draws[0] < loss[0] if lost_before is None else np.where(lost_before, lost_if_lost[0], lost_if_kept[0])
    lost_if_lost[0] = lost_if_kept[0] = first_lost

    rows = np.arange(len(draws))[:, None]
    last_deciding_row = np.maximum.accumulate(np.where(lost_if_lost == lost_if_kept, rows, 0))
    odd_flips = np.logical_xor.accumulate(lost_if_kept & ~lost_if_lost)  # since the block began
    decided_without_flips = np.take_along_axis(lost_if_lost ^ odd_flips, last_deciding_row, axis=0)
    return decided_without_flips ^ odd_flips
