"""The settings that each frame meets on each link: the standing ones, their profiles in time, and events."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from agent.arrays import Array
from agent.links.effects.base import TimeProfile
from agent.links.settings import InLink


class Schedule:
    """The course of the settings that have a default in `defaults`. Every array has a column for each link."""

    def __init__(self, links: Sequence[InLink], defaults: Mapping[str, float | str], step_size: float) -> None:
        self._step_size = step_size
        self._changes = [(column, change) for column, link in enumerate(links) for change in link.changes]
        self._standing = {}
        self._profiles = defaultdict[tuple[str, TimeProfile], list[int]](list)  # the columns that follow each
        for name, default in defaults.items():
            values = [link.faults.get(name, default) for link in links]
            for column, value in enumerate(values):
                if isinstance(value, TimeProfile):
                    self._profiles[name, value].append(column)
                    values[column] = default
            self._standing[name] = np.array([values], dtype=object if isinstance(default, str) else float)

    def met_by(self, numbers: Array, names: Iterable[str], distances: Array | None = None) -> dict[str, Array]:
        """For frame numbers as (rows, links) or (rows, 1). A setting is (1, links) where it stands throughout.

        Where links move, `distances` has that of each link.
        """
        settings = {name: self._standing[name] for name in names}
        is_by_link = numbers.shape[1] > 1

        def by_row(name: str) -> Array:
            if settings[name] is self._standing[name]:
                settings[name] = np.repeat(settings[name], len(numbers), axis=0)
            return settings[name]

        for (name, profile), columns in self._profiles.items():
            if name in settings:
                by_row(name)[:, columns] = profile.at(
                    self._step_size * (numbers[:, columns] if is_by_link else numbers),
                    None if distances is None else distances[columns],
                )

        earliest = numbers.min()
        latest = numbers.max()
        for column, change in self._changes:
            window = change.window
            if window.first > latest or (window.until <= earliest and not window.every):
                continue
            if not (window.every or change.varies) and window.first <= earliest and latest < window.until:
                for name in settings.keys() & change.settings.keys():  # as below, and several times as quick
                    by_row(name)[:, column] = change.settings[name]
                continue
            own_numbers = numbers[:, column if is_by_link else 0]
            covered = window.covers(own_numbers)
            for name in settings.keys() & change.settings.keys() if covered.any() else ():
                value = change.settings[name]
                is_profile = isinstance(value, TimeProfile)
                distance = None if distances is None else distances[column]
                by_row(name)[covered, column] = (
                    value.at(self._step_size * own_numbers[covered], distance) if is_profile else value
                )
        return settings
