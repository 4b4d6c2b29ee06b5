"""The link model: what the effects, in turn, do to each frame on each link."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from agent.arrays import Array
from agent.errors import UserCodeError, join_some
from agent.links.effects import BUILT_IN
from agent.links.effects.absence import Absence
from agent.links.effects.bandwidth import Bandwidth
from agent.links.effects.self_delay import SelfDelay
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.links.schedule import Schedule
from agent.links.settings import Receiver, effects_on, extremes
from agent.links.timing import HALF_UP
from agent.links.transmissions import HeldFrames, Transmissions
from agent.randomness import stream_key


class LinkModel:
    """For the in-links of some agents, in blocks of `size` frames that can be read in any order.

    Every array has a column for each link. A frame's fate depends on the seed, its link and its number alone.
    """

    def __init__(self, receivers: Sequence[Receiver], size: int, *, selective: bool = False) -> None:
        """If the senders are `selective`, it is left to the caller to skip the frames that find their link busy."""
        self.size = size
        self._step_size = receivers[0].step_size
        self._never = receivers[0].steps + 1  # a delay, in steps, that no frame outlives
        links = [link for receiver in receivers for link in receiver.links]
        self._longest_delays = np.array([min(link.longest_delay(self._step_size), self._never) for link in links])
        self.longest_delay = int(self._longest_delays.max(initial=0))

        names = [(receiver.seed, link.source, receiver.id) for receiver in receivers for link in receiver.links]
        self._keys = cache(lambda stream: np.array([stream_key(*name, stream) for name in names], dtype=np.uint64))
        self._effects = [effect() for effect in effects_on(links)]
        self._skips_frames = not selective and any(isinstance(effect, Bandwidth) for effect in self._effects)
        self._distorting = [effect for effect in self._effects if effect.distorts]
        self._defaults = {setting.name: setting.default for effect in self._effects for setting in effect.settings}
        self._schedule = Schedule(links, self._defaults, self._step_size)

        changed = [{**self._defaults, **change.settings} for link in links for change in link.changes]
        states = extremes([*(link.faults for link in links), *changed])
        self.needs_order = any(effect.remembers(faults) for effect in self._effects for faults in states)
        self._next_block = 0

    def block(self, index: int) -> Transmissions:
        """What happens to the frames from `index × size` on."""
        if self.needs_order:
            first_needed = self._next_block if self._next_block <= index else 0
            for earlier in range(first_needed, index):
                self.block(earlier)
        self._next_block = index + 1

        numbers = range(index * self.size, (index + 1) * self.size)
        settings = self._schedule.met_by(np.arange(numbers.start, numbers.stop)[:, None], self._defaults)
        frames = Transmissions(numbers, len(self._longest_delays), settings, self._keys, self._step_size)
        for effect in self._effects:
            effect.transmit(frames)
        if self._skips_frames:
            frames.sent &= frames.numbers % frames.busy_steps == 0
        frames.lost &= frames.sent
        frames.delay = np.empty(frames.sent.shape, dtype=np.int64)
        frames.delay[:] = np.minimum(frames.seconds / self._step_size + HALF_UP, self._never)
        self._check_plugins_delays(frames)
        if index == 0:  # frame 0 is exchanged before the start
            frames.delay[0] = 0
            frames.sent[0] = True
            frames.lost[0] = False
        return frames

    def hold(self, first: int, held: Array, heard_at: Array) -> ZeroOrderHold:
        """The hold, with what the receivers know of absent links, and what is done to the frames' numbers."""
        hold = ZeroOrderHold(first, held, heard_at)
        if any(isinstance(effect, Absence) for effect in self._effects):
            steps = first + np.arange(len(held))[:, None]
            hold.present = np.broadcast_to(self._schedule.met_by(steps, ["absent"])["absent"] == 0, held.shape)
        if any(isinstance(effect, SelfDelay) for effect in self._effects):
            applies = self._schedule.met_by(held, ["self_delay"])["self_delay"] != 0
            hold.compared = np.where(applies, held, NOTHING)
            hold.reach = self.longest_delay
        if self._distorting:
            names = [setting.name for effect in self._distorting for setting in effect.settings]
            met = self._schedule.met_by(held, names)
            spared_at_the_start = {name: np.where(held > 0, met[name], self._defaults[name]) for name in names}
            hold.distort = partial(self._distort, held, spared_at_the_start)
        return hold

    def _distort(self, held: Array, settings: dict[str, Array], row: int, numbers: Array) -> Array:
        frames = HeldFrames(held[row], {name: values[row, :, None] for name, values in settings.items()}, self._keys)
        for effect in self._distorting:
            numbers = effect.distort(numbers, frames)
        return numbers

    def _check_plugins_delays(self, frames: Transmissions) -> None:
        plugins = [type(effect).__name__ for effect in self._effects if type(effect) not in BUILT_IN]
        if plugins and not ((frames.seconds >= 0).all() and (frames.delay <= self._longest_delays).all()):
            raise UserCodeError(
                f"{join_some(plugins)}: a frame's delay is negative, or longer than longest_delay says that it can be. "
                "Define longest_delay(faults) to give the most seconds that transmit adds."
            )
