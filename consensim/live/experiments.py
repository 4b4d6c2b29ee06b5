"""The page's one-click experiments. Each sets every link, and starts the agents again."""

from typing import Any, NamedTuple

from agent.links.effects import NUMBER_SETTINGS
from consensim.engines.mqtt.link_requests import as_written

CLEAN = {name: setting.default for name, setting in NUMBER_SETTINGS.items()} | {"down": False}


class Experiment(NamedTuple):
    settings: dict[str, Any]
    watch_for: str

    def changes_to(self, links: list[dict[str, Any]]) -> dict[str, Any]:
        """The settings to give `change_link`: only those that change some link, so that the event's label is short."""
        changes = {key: value for key, value in self.settings.items() if any(link[key] != value for link in links)}
        return as_written(changes)


EXPERIMENTS = {
    "Add delay and start again": Experiment(
        {**CLEAN, "delay": 0.3},
        "Watch the two distances. Under adaptive the grey one falls and the black one levels off: the agents agree on "
        "the wrong point. Then pick robust or newton, under which both fall.",
    ),
    "Lose frames and start again": Experiment(
        {**CLEAN, "loss": 0.8},
        "Four frames in five are lost, so the agents work with old values. Watch for the same bias as under delay, but "
        "smaller.",
    ),
    "Add noise and start again": Experiment(
        {**CLEAN, "noise": 0.01},
        "Watch the close-up. The agents keep trembling, and neither distance falls to the tolerance.",
    ),
    "Clean the links and start again": Experiment(
        CLEAN, "Watch the distances fall together, until only the real time in transit is left to bias the agents."
    ),
}
