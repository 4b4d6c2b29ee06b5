"""What each agent has sent. A frame counts once, however many hear it. A part for one neighbour counts for each."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.channel import Tally
from agent.links.effects import bits_per_number
from agent.links.effects.bandwidth import UNLIMITED
from agent.stages.counting import NUMBERS_BROADCAST
from agent.stages.trigger import BROADCASTS
from consensim.analysis.verdicts.assessment import Assessment
from scenarios.links.trial import counted_numbers, trial_cohort
from scenarios.setup import RunSetup

BITS_PER_BYTE = 8


class Senders(NamedTuple):
    """What is known before a run. The arrays have an entry for each agent, or for each link."""

    of_links: Array  # the position of each link's source
    listeners: Array
    bytes_per_number: Array
    bandwidth: Array  # that of the agent's slowest out-link, or infinity
    numbers: float  # in a frame
    addressed_numbers: float  # those of them that differ for each neighbour


class Traffic(NamedTuple):
    """Each has an entry for each agent."""

    frames: Array
    bytes: Array
    airtime: Array  # as a share of the run. It is NaN without a bandwidth.


def senders_of(setup: RunSetup) -> Senders:
    def work_out() -> Senders:
        settings = defaultdict[str, list[tuple[float, float]]](list)
        for link, _ in setup.links:
            bandwidth = link.faults["bandwidth"]
            settings[link.source].append(
                (bits_per_number(link.faults), np.inf if bandwidth == UNLIMITED else bandwidth)
            )
        by_agent = [settings[name] or [(bits_per_number({}), np.inf)] for name in setup.graph.ids]
        by_link = set(setup.algorithm.by_link) & set(setup.algorithm.shared)
        return Senders(
            np.array([setup.graph.index[link.source] for link, _ in setup.links]),
            setup.graph.out_degrees,
            np.array([max(bits for bits, _ in own) for own in by_agent]) / BITS_PER_BYTE,
            np.array([min(bandwidth for _, bandwidth in own) for own in by_agent]),
            counted_numbers(setup.brief),
            sum(trial_cohort(setup.brief).now.state[name].shape[-1] for name in by_link),
        )

    return setup.for_all_seeds("senders", work_out)


def frame_bytes(setup: RunSetup) -> float:
    senders = senders_of(setup)
    return float(senders.numbers * senders.bytes_per_number.max())


def shared_parts(setup: RunSetup) -> dict[str, int | str]:
    """How many numbers each part of a frame has, or "by id" for one that has a number for each id."""
    state = trial_cohort(setup.brief).now.state
    algorithm = setup.algorithm
    sizes = {name: state[name].shape[-1] for name in algorithm.shared}
    return {name: "by id" if name in algorithm.keyed else size for name, size in sizes.items() if size}


def traffic_of(run: Assessment) -> Traffic:
    setup, outcome = run.setup, run.outcome
    senders = senders_of(setup)
    sent = outcome.tallies[Tally.SENT]
    on_any_link = np.zeros(len(setup.agents))
    np.maximum.at(on_any_link, senders.of_links, sent)
    frames = on_any_link
    is_limited = np.isfinite(senders.bandwidth)
    if setup.spec.links_move or any(state.get("dropout") for state in run.link_states):  # it sends, whoever is there
        frames = np.where(is_limited | (senders.listeners == 0), on_any_link, frames_by_sample(run)[-1])
    on_all_links = np.bincount(senders.of_links, sent, len(frames))
    numbers = frames * (senders.numbers - senders.addressed_numbers) + on_all_links * senders.addressed_numbers
    if outcome.frame_width is None:  # the algorithm counts its own
        counted = np.bincount(senders.of_links, outcome.numbers_by_link, len(frames))
        numbers = counted if senders.addressed_numbers else counted / np.maximum(on_all_links, 1) * frames
    sizes = numbers * senders.bytes_per_number
    airtime = BITS_PER_BYTE * sizes / senders.bandwidth / max(setup.time_of(run.last_step), setup.spec.step_size)
    return Traffic(frames, sizes, np.where(is_limited, airtime, np.nan))


def frames_by_sample(run: Assessment, column: str = BROADCASTS) -> Array:
    """Gives those that each agent had offered by each sample, as (samples, agents)."""
    if column in run.outcome.fields:
        return np.nan_to_num(np.fmax.accumulate(run.outcome.column(column)))
    steps = np.array(run.outcome.steps)
    offered = np.repeat(steps[:, None], len(run.setup.agents), axis=1)
    for position, agent in enumerate(run.setup.agents):
        if agent.crashes:
            every_step = np.arange(1, run.last_step)  # frame 0 is sent in any case
            is_away = np.any([window.covers(every_step) for window in agent.crashes], axis=0)
            offered[:, position] -= np.concatenate([[0, 0], np.cumsum(is_away)])[steps]
    return offered


def share_until_settled(run: Assessment) -> Array | None:
    """Gives the share of each agent's traffic that it had sent by the time that all had settled."""
    if (step := run.settling_step) is None:
        return None
    counts = frames_by_sample(run, NUMBERS_BROADCAST if NUMBERS_BROADCAST in run.outcome.fields else BROADCASTS)
    return counts[run.outcome.steps.index(step)] / np.maximum(counts[-1], 1e-9)


def numbers_sent_by_sample(run: Assessment) -> Array:
    """Counts them up to each sample."""
    audiences = run.setup.graph.out_degrees
    samples = run.outcome.samples
    if counts := [name for name in (NUMBERS_BROADCAST, BROADCASTS) if name in run.outcome.fields]:
        frames = np.nan_to_num(np.fmax.accumulate(run.outcome.column(counts[0]))) @ audiences
    elif not np.isnan(samples[:, :, 0].sum()):
        frames = run.trends.steps * audiences.sum()
    else:
        frames_a_step = ~np.isnan(samples[:-1, :, 0]) @ audiences
        frames = np.append(0, np.cumsum(frames_a_step * np.diff(run.outcome.steps)))
    # A crash may fall between two samples, so the count is scaled to end at the true total.
    return np.round(frames * (run.outcome.numbers_sent / max(1, frames[-1])))
