"""Attacks. Like any fault, a false value is put in by the receiver, out of its algorithm's sight."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import Array
from agent.errors import InputError
from agent.expressions.syntax import Variables
from agent.frames_in_place import as_array
from agent.links.settings import Attack
from agent.spec import Brief
from agent.stages.base import Context, Moment, Stage

OF_AN_ATTACK = Variables("x", ("t",), "Write it in the true value x, or x1 to x{n}, and the time t, as in '-x'.")


class Attacks(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(link.attacks for brief in briefs for link in brief.links)

    def follow(self, context: Context) -> None:
        super().follow(context)
        links_by_attack = defaultdict[tuple[int, Attack], list[int]](list)
        for position, link in enumerate(link for brief in context.briefs for link in brief.links):
            for rank, attack in enumerate(link.attacks):
                links_by_attack[rank, attack].append(position)
        # On each link, a later attack overrides an earlier one.
        in_order = sorted(links_by_attack.items(), key=lambda item: item[0][0])
        self._attacks = [(attack, np.array(links)) for (_, attack), links in in_order]

    def receive(self, received: Received, now: Moment) -> Received:
        numbers = received.hold.held[now.step - received.hold.first]
        frames = as_array(received.frames)
        true = frames.reshape(-1, frames.shape[-1])
        false = true.copy()
        for attack, links in self._attacks:
            deceived = links[attack.window.covers(numbers[links]) & (numbers[links] > 0)]  # frame 0 is spared
            if len(deceived):
                columns = self.context.layout.columns[attack.part]
                falsify = compile_attack(attack.sends, columns.stop - columns.start)
                times = self.context.algorithm.me.h * numbers[deceived]
                false[deceived, columns] = falsify(np.column_stack([true[deceived, columns], times]))
        return received._replace(frames=false.reshape(frames.shape))


@lru_cache(maxsize=1024)
def compile_attack(text: str, width: int) -> Callable[[Array], Array]:
    """Gives a function from rows of the true value and the time to the false values.

    Raises an InputError if the text will not do.
    """
    from agent.expressions.formula import as_function  # loads SymEngine

    function, size = as_function(text, OF_AN_ATTACK, width)
    if size not in (1, width):
        raise InputError(f"{text!r} has {size} coordinates, and the part has {width}. Make them agree.")
    return function
