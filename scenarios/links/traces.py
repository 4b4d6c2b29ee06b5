"""From the key `trace` to the delay and the loss that a link replays."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from agent.errors import InputError, counted, join_some, located
from agent.links.effects.base import Faults
from agent.randomness import uniforms
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.link_table import Pair, name_link
from scenarios.links.ping import OPENING, is_ping, read_ping
from scenarios.links.series import TraceFile
from scenarios.links.trace_table import EXPECTED, read_trace_table
from scenarios.loading import WrittenScenario
from scenarios.schema import CheckedScenario
from scenarios.tables.text import decode, guess_note

_FPING = re.compile(
    r"(?m)^(\[[\d.]+\] )?\S+ +: (\[\d+\], |xmt/rcv/%loss|(([\d.]+|-) ){2})"
)  # which could pass for ping


class Traces:
    def __init__(
        self, checked: CheckedScenario, graph: Digraph, written: WrittenScenario, uses: Iterable[tuple[Pair, Faults]]
    ) -> None:
        """`uses` has each link with its standing settings, and with those of each of its events."""
        self._seed = checked.seed
        self._duration = checked.run.duration
        self._users = defaultdict[str, set[Pair]](set)
        for pair, settings in uses:
            if name := settings.get("trace"):
                self._users[name].add(pair)
        self.notes: list[str] = []
        self._files = {}
        for name, users in self._users.items():
            with located(f"trace: {name}"):
                file, code_page = read_trace(written.read(name))
                if unknown := [link for link in file.series if link and link not in graph.pairs]:
                    raise InputError(
                        f"it has rows for {_named(unknown)}, which the graph does not have. Correct its source and "
                        "target, where the target is the agent that hears, or delete those rows."
                    )
            written.note_use(name, file.use)
            self._files[name] = file
            self.notes += [*guess_note(name, code_page), *(f"{name}: {note}." for note in file.notes)]
            if None not in file.series and (without := sorted(users - file.series.keys())):
                self.notes.append(f"{name} has no rows for {_named(without)}, where it changes nothing.")

    def replayed(self, pair: Pair, settings: Faults) -> Faults:
        """The settings that their trace gives this link. They replace those that stand beside it."""
        if not (name := settings.get("trace")):
            return {}
        by_link = self._files[name].series
        if (series := by_link.get(pair) or by_link.get(None)) is None:
            return {}
        is_shared = None in by_link and len(self._users[name]) > 1
        offset = series.period * uniforms(1, self._seed, *pair, "trace").item() if is_shared else 0.0
        return series.replays(offset, self._duration)


@lru_cache(maxsize=8)  # a sweep reads its scenario again for each run
def read_trace(content: bytes) -> tuple[TraceFile, str | None]:
    """What the file holds, and its code page if that had to be guessed."""
    text, code_page = decode(content)
    if not text.strip():
        raise InputError(f"the file is empty. {EXPECTED}")
    if _FPING.search(text[:OPENING]):
        raise InputError(f"this seems to be the output of fping, which is not read. Use ping, or a table. {EXPECTED}")
    return read_ping(text) if is_ping(text) else read_trace_table(text), code_page


def _named(links: list[Pair]) -> str:
    return f"{counted(len(links), 'link')} ({join_some(list(map(name_link, links)), 5)})"
