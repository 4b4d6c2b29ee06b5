"""How many out-neighbours hear an agent at a step, on a graph that switches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.link_model import link_streams, present_at
from agent.links.effects.outage import ABSENCE_DEFAULTS
from agent.links.schedule import Schedule
from agent.spec import Brief


class Listeners:
    """It counts from the agents' `switching_out_links`, by the rule with which their receivers leave them out."""

    def __init__(self, briefs: Sequence[Brief], whole_degree: Array) -> None:
        """`whole_degree` is (runs, agents, 1)."""
        self._whole_degree = whole_degree
        outward = [
            Brief(brief.spec, tuple(replace(agent, links=agent.switching_out_links) for agent in brief.agents))
            for brief in briefs
        ]
        links_by_agent = [len(agent.links) for brief in outward for agent in brief.agents]
        self._senders = np.repeat(np.arange(len(links_by_agent)), links_by_agent)
        links = [link for brief in outward for link in brief.links]
        self._schedule = Schedule(links, ABSENCE_DEFAULTS, briefs[0].spec.step_size)
        self._streams = link_streams(outward)

    def count_at(self, step: int) -> Array:
        if not len(self._senders):
            return self._whole_degree
        met = self._schedule.met_by(np.array([[step]]), ABSENCE_DEFAULTS)
        is_present = present_at(step, {name: rows[0] for name, rows in met.items()}, self._streams)
        absent = np.bincount(self._senders[~is_present], minlength=self._whole_degree.size)
        return self._whole_degree - absent.reshape(self._whole_degree.shape)
