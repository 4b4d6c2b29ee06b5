"""What a sender may know of its out-links on a graph that switches: when each is absent, and nothing else."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from agent.links.effects.base import Faults
from agent.links.effects.outage import ABSENCE_DEFAULTS
from agent.links.effects.varying import Expression
from agent.links.settings import Change, InLink


def switching_out_links(in_links: Mapping[str, Sequence[InLink]], *, links_move: bool) -> dict[str, list[InLink]]:
    """Gives them by sender, from each agent's in-links."""

    def known_to_the_sender(settings: Faults) -> Faults:
        """It cannot know how far off a listener is that moves."""
        return {
            name: 0.0 if links_move and isinstance(value, Expression) and value.distance is not None else value
            for name, value in settings.items()
            if name in ABSENCE_DEFAULTS
        }

    by_sender = defaultdict[str, list[InLink]](list)
    for listener, links in in_links.items():
        for link in links:
            standing = known_to_the_sender(link.faults)
            changes = [Change(change.window, known_to_the_sender(change.settings)) for change in link.changes]
            changes = [change for change in changes if change.settings]
            if changes or any(standing.values()):
                by_sender[link.source].append(InLink(listener, faults=standing, changes=tuple(changes)))
    return by_sender
