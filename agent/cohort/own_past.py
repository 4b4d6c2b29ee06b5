"""Under self-delay: the receivers' own frames from the steps at which their held frames were sent."""

import numpy as np

from agent.arrays import Array
from agent.links.hold import NOTHING


class OwnPast:
    """A ring of recent own frames. A link may hold a frame for longer, and so keeps the own one that goes with it."""

    def __init__(self, targets: Array, own_frames: Array) -> None:
        """`targets` gives each link's receiver, and `own_frames` is (runs, agents, width)."""
        self._targets = targets
        self._ring = own_frames[None].copy()
        self._kept = own_frames.take(targets, axis=1)
        self._kept_steps = np.full(self._kept.shape[:2], NOTHING)

    def by_link(self, step: int, own_frames: Array, compared: Array, reach: int) -> Array:
        """The own frame that each link compares with. It must be called at every step. See `ZeroOrderHold`."""
        self._make_room(step, reach + 1, own_frames.shape[-1])
        depth = len(self._ring)
        self._ring[step % depth] = own_frames

        compared = compared.reshape(self._kept_steps.shape)
        runs, links = np.nonzero(compared != self._kept_steps)
        remembered = np.maximum(compared[runs, links], step - depth + 1)
        self._kept[runs, links] = self._ring[remembered % depth, runs, self._targets[links]]
        self._kept_steps = compared
        return np.where(compared[..., None] == NOTHING, own_frames.take(self._targets, axis=1), self._kept)

    def _make_room(self, step: int, depth: int, width: int) -> None:
        """A delay can be raised by hand, and a frame widens with each id that is heard of."""
        old_depth, *_, old_width = self._ring.shape
        if depth > old_depth:
            steps = np.arange(step - depth, step)
            deeper = np.empty((depth, *self._ring.shape[1:]))
            deeper[steps % depth] = self._ring[np.maximum(steps, step - old_depth) % old_depth]
            self._ring = deeper
        if width > old_width:
            padding = [(0, 0), (0, 0), (0, width - old_width)]
            self._ring = np.pad(self._ring, [(0, 0), *padding])
            self._kept = np.pad(self._kept, padding)
