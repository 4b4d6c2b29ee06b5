"""What an algorithm can learn from its in-links at one step."""

from typing import NamedTuple

import numpy as np

from agent.arrays import TINY, Array
from agent.frames_in_place import WIDE, FramesInPlace, as_array
from agent.incidence import Incidence
from agent.links.hold import ZeroOrderHold


class Received(NamedTuple):
    """What some agents' in-links bring at one step, before it is an inbox."""

    frames: Array | FramesInPlace  # those that the links hold, as (runs, links, width)
    hold: ZeroOrderHold  # which frames those are
    weights: Array  # (runs, links, 1), and zero where a link is not heard
    own: Array  # the readers' own frames of this step, as (runs, agents, width)
    sent: Array  # and the last that they sent
    compared: Array | None = None  # by link: the own frames to compare those with, under self-delay or if addressed


class Inbox:
    """The frames that an agent's in-links hold at one step. `Algorithm.step` gets one, and nobody else builds it.

    Below, i is the agent that reads, j runs over the in-neighbours that it hears, and a_ij is the link's weight.
    A `name` is one of the algorithm's `shared` parts, and value_j is that part of the frame held from j.

    Most results are (runs, agents, k), like a part of the state. Those marked "by link" are (runs, links, k), with a
    row for each in-link of each agent. `to_links` and `add_up` convert between the two.

    Attributes:
        step: The number k of the present step.
    """

    __slots__ = (
        "_columns",
        "_compared",
        "_frames",
        "_gaps",
        "_hold",
        "_incidence",
        "_own",
        "_sent",
        "_step_size",
        "_sums",
        "_weights",
        "step",
    )  # fmt: skip

    def __init__(
        self, incidence: Incidence, columns: dict[str, slice], step_size: float, step: int, received: Received
    ):
        self.step = step
        self._incidence = incidence
        self._columns = columns
        self._step_size = step_size
        self._frames, self._hold, self._weights, self._own, self._sent, self._compared = received
        # Each is worked out for whole frames, when a part of it is first asked for.
        self._sums: Array | None = None
        self._gaps: Array | None = None

    @property
    def degree(self) -> Array:
        """The total weight of the links that are heard: Σ a_ij."""
        incidence = self._incidence
        return incidence.degree if self._weights is incidence.weights else incidence.add_up(self._weights)

    def sum(self, name: str) -> Array:
        """The weighted sum of the neighbours' values of the part `name`: Σ a_ij · value_j."""
        if self._sums is None:
            self._sums = self._incidence.weighted_sum(self._frames, self._weights)
        return self._pick(self._sums, name)

    def gap(self, name: str) -> Array:
        """How far the agent's own value of the part `name` is from its neighbours': Σ a_ij (value_i − value_j).

        Here value_i is the value that the agent last sent, or under self-delay an earlier one. See `own`.
        """
        if self._own.shape[-1] > WIDE and self._compared is None:  # the gaps of whole frames would be wasted work
            return self.degree * self.last_sent(name) - self.sum(name)
        if self._gaps is None and self._compared is not None:
            self._gaps = self._incidence.weighted_sum(self._compared - as_array(self._frames), self._weights)
        if self._gaps is None:
            self._gaps = self.degree * self._sent - self._incidence.weighted_sum(self._frames, self._weights)
        return self._gaps[..., self._columns[name]]

    def total(self, name: str) -> Array:
        """The plain sum of the part `name` over the agent and its in-neighbours: value_i + Σ value_j."""
        return self._pick(self._own, name) + self.add_up(self.each(name) * (self._weights > 0))

    def mean(self, name: str) -> Array:
        """The plain average of the part `name` over the agent and its in-neighbours, whatever the weights."""
        return self.total(name) / (1 + self.add_up(np.sign(self._weights)))

    def max(self, name: str) -> Array:
        """The neighbours' largest value in each coordinate of the part `name`, or −∞ where nobody is heard."""
        if self._weights is self._incidence.weights:
            return self._incidence.largest(self.each(name))
        return self._incidence.largest(np.where(self._weights > 0, self.each(name), -np.inf))

    def min(self, name: str) -> Array:
        """The neighbours' smallest value in each coordinate of the part `name`, or +∞ where nobody is heard."""
        return -self._incidence.largest(np.where(self.heard, -self.each(name), -np.inf))

    def median(self, name: str) -> Array:
        """The median of the neighbours' values in each coordinate of the part `name`, or its own if nobody is heard."""
        ordered, count = self._in_order(self.each(name))
        middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1).clip(0)
        median = np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)
        hears_somebody = count[..., 0] > 0
        return np.where(hears_somebody, median, self._pick(self._own, name))

    def trimmed_mean(self, name: str, trim: float | Array) -> Array:
        """In each coordinate of the part `name`: the plain average of the agent's own value and most of the others.

        It leaves out up to `trim` values that are above its own, the largest first, and likewise below.
        """
        own = self._pick(self._own, name)
        offsets, count = self._in_order(self.each(name) - self.to_links(own))
        rank = np.arange(offsets.shape[-1])
        trim = np.asarray(trim)[..., None]
        is_extreme = ((rank < trim) & (offsets < 0)) | ((rank >= count - trim) & (offsets > 0))
        is_kept = (rank < count) & ~is_extreme
        return own + np.where(is_kept, offsets, 0).sum(axis=-1) / (1 + is_kept.sum(axis=-1))

    def mix(self, name: str) -> Array:
        """The average of the part `name` with `mixing_weights` w: value_i + Σ w_ij (value_j − value_i)."""
        differences = self.each(name) - self.own(name)
        incidence = self._incidence
        if incidence.is_dense or self._weights is not incidence.weights:
            return self._pick(self._own, name) + self.add_up(self.mixing_weights * differences)
        degrees = [self._pick(self._own, "degree"), self.each("degree")] if "degree" in self._columns else []
        mixing = incidence.for_mixing([part.tobytes() for part in degrees], lambda: self.mixing_weights)
        return self._pick(self._own, name) + mixing.weighted_sum(differences, mixing.weights)

    @property
    def mixing_weights(self) -> Array:
        """By link: the Metropolis weight 1 / (1 + max(d_i, d_j)), or a_ij under `algorithm.mixing = "weights"`.

        A link that is not heard has 0. If the algorithm shares a part "degree", that is taken for d.
        """
        if self._incidence.mixes_by_weight:
            return self._weights
        if "degree" not in self._columns:
            assert self._incidence.metropolis is not None
            return self.heard * self._incidence.metropolis
        larger_degree = np.maximum(self.to_links(self._pick(self._own, "degree")), self.each("degree"))
        return self.heard / (1 + larger_degree)

    def last_sent(self, name: str) -> Array:
        """The agent's own value of the part `name` in the last frame that it sent, which may be that of this step."""
        return self._pick(self._sent, name)

    @property
    def age(self) -> Array:
        """The a_ij-weighted mean age of the held frames, in seconds."""
        ages = self._in_seconds(self._hold.age[self._row])
        return self.add_up(self._weights * ages) / np.maximum(self.degree, TINY)

    def each(self, name: str) -> Array:
        """By link: value_j of the part `name`. It means nothing where `heard` is false."""
        if isinstance(self._frames, FramesInPlace):
            return self._frames.part(self._columns[name])
        return self._pick(self._frames, name)

    def own(self, name: str) -> Array:
        """By link: the reader's own value of the part `name`, to compare `each` with.

        That is the value that it last sent to that neighbour. Under self-delay it is the one that stood at the held
        frame's step.
        """
        return self.to_links(self.last_sent(name)) if self._compared is None else self._pick(self._compared, name)

    @property
    def heard(self) -> Array:
        """By link: whether it holds a frame, and is not absent."""
        return self._weights > 0

    @property
    def is_new(self) -> Array:
        """By link: whether it is heard, and has delivered a newer frame at this very step, as all have at step 0."""
        return self.heard & (self.silence == 0)

    @property
    def link_weights(self) -> Array:
        """By link: a_ij, whether the link is heard or not."""
        return self._incidence.weights

    @property
    def silence(self) -> Array:
        """By link: seconds since it last delivered a newer frame."""
        return self._in_seconds(self._hold.silence[self._row + 1])  # which has an extra first row

    @property
    def silence_before(self) -> Array:
        """By link: `silence` as it was one step ago."""
        return self._in_seconds(self._hold.silence[self._row])

    @property
    def has_restarted(self) -> Array | None:
        """By link: whether its source has just been heard for the first time since it started. None if none has.

        Only a node says so. In a run, an agent that returns gets the step at which it does.
        """
        flags = self._hold.has_restarted
        return None if flags is None else flags.reshape(self._weights.shape)

    def to_links(self, values: Array) -> Array:
        """By link: the row of `values`, which is (runs, agents, k), that belongs to the link's reader."""
        return self._incidence.to_links(values)

    def add_up(self, by_link: Array) -> Array:
        """For each agent, the plain sum of `by_link` over its in-links. Links that are not heard count too."""
        return self._incidence.add_up(by_link)

    def only(self, by_link: Array) -> "Inbox":
        """A new inbox that hears only the links where `by_link`, which is (runs, links, 1), is true."""
        if by_link.all():
            return self
        received = Received(self._frames, self._hold, self._weights * by_link, self._own, self._sent, self._compared)
        return Inbox(self._incidence, self._columns, self._step_size, self.step, received)

    def _in_order(self, by_link: Array) -> tuple[Array, Array]:
        """Each agent's heard values, sorted along a new last axis, and how many those are."""
        ordered = self._incidence.in_order(np.where(self.heard, by_link, np.nan))
        return ordered, (~np.isnan(ordered)).sum(axis=-1, keepdims=True)

    def _pick(self, frames: Array, name: str) -> Array:
        return frames[..., self._columns[name]]

    @property
    def _row(self) -> int:
        return self.step - self._hold.first

    def _in_seconds(self, steps_by_link: Array) -> Array:
        return steps_by_link.reshape(self._weights.shape) * self._step_size
