"""Where the links are why a run did not arrive. Each function gives the cause and its cure, or None."""

import math

from agent.channel import Tally
from agent.errors import counted
from agent.links.effects import BUILT_IN
from agent.links.effects.bandwidth import airtime
from agent.links.effects.base import Faults
from agent.links.effects.delay import Delay
from agent.links.settings import PERFECT
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.conditioning import condition_number

# Distortion of this size, relative to the error, can explain it. Bad conditioning lowers that in proportion.
NOTICEABLE_DISTORTION = 1e-3
RARELY = 1e-3  # how often in a run a sound link may be dropped, under the patience that is advised
OFTEN = 1.0
# On clean links the advised patience is this long, but never outside this range of steps.
USUAL_PATIENCE = 5.0
PATIENCE_STEPS = (10, 500)


def too_late(run: Assessment) -> str | None:
    """Some link's delay is longer than the run was to be."""
    if run.outcome.link_changes:
        return None
    return run.setup.for_all_seeds(("too late", run.last_step), lambda: _too_late(run))


def _too_late(run: Assessment) -> str | None:
    duration = run.setup.time_of(run.setup.spec.steps)
    shortest_delays = [
        min(map(Delay.shortest_delay, link.every_setting(0, run.last_step))) for link, _ in run.setup.links
    ]
    late = [delay for delay in shortest_delays if delay >= duration]
    if not late:
        return _too_narrow(run, duration)
    return (
        f"No frame arrived on {counted(len(late), 'link')} after the start, because a delay of {min(late):g} s is "
        f"longer than the run. Try a smaller {_where_set(run, 'delay')}: times are in seconds, unless they have a unit."
    )


def all_lost(run: Assessment) -> str | None:
    """By a cause that the settings do not show, such as a plugin's effect."""
    sent, lost = run.outcome.tallies[[Tally.SENT, Tally.LOST]]
    if run.survivors.dead_links or not (dead := int(((lost > 0) & (lost >= sent - 1)).sum())):
        return None
    return f"Every frame after the first was lost on {dead:,} of the {counted(len(sent), 'link')}."


def _too_narrow(run: Assessment, duration: float) -> str | None:
    airtimes = [min(map(airtime, link.every_setting(0, run.last_step))) for link, _ in run.setup.links]
    if not (long := [seconds for seconds in airtimes if 2 * seconds >= duration]):  # frame 0 is the first to be busy
        return None
    return (
        f"No frame arrived on {counted(len(long), 'link')} after the start, because each takes {min(long):.3g} s to "
        f"send. Try a larger {_where_set(run, 'bandwidth')}: it is in bits a second, unless it has a unit."
    )


def distortion(run: Assessment, error: float) -> str | None:
    """Noise or quantisation that acted during the run, and is large enough to explain an error of this size."""
    least = NOTICEABLE_DISTORTION * error / condition_number(run.solution.cost, run.optimum)
    effects = []
    settings = []
    for effect in BUILT_IN:  # nothing is known of what a plugin's numbers mean
        if not effect.distorts:
            continue
        for setting in effect.settings:
            if any(state.get(setting.name, 0) > least for state in run.link_states):
                effects.append(effect.name)
                settings.append(_where_set(run, setting.name))
    if not effects:
        return None
    return (
        f"No algorithm here filters out {' and '.join(dict.fromkeys(effects))} on the links, which keeps the agents "
        f"off. Try a smaller {' and '.join(settings)}."
    )


def impatience(run: Assessment) -> str | None:
    """Loss or jitter leaves silences longer than `patience`, so sound links are dropped until theirs has grown."""
    patience = run.setup.patience
    if math.isinf(patience) or not any(_drops_often(run, {**PERFECT, **state}, patience) for state in run.link_states):
        return None
    return (
        f"On these links silences often outlast algorithm.patience ({patience:g} s), and each time the agents start "
        f"over. Try --set algorithm.patience={float(f'{_safe_patience(run):.1g}'):g}."
    )


def suggested_patience(run: Assessment) -> float:
    """For a run that has none, in proportion to its step."""
    step_size = run.setup.spec.step_size
    fewest, most = PATIENCE_STEPS
    usual = min(max(USUAL_PATIENCE, fewest * step_size), most * step_size)
    return float(f"{max(usual, _safe_patience(run)):.1g}")


def _safe_patience(run: Assessment) -> float:
    """Twice the longest silence that a sound link is likely to have in this run."""
    chances = len(run.setup.links) * max(1, run.last_step)
    longest = 0.0
    for state in run.link_states:
        faults = {**PERFECT, **state}  # a change by hand has only some settings
        silence = faults["delay"] + 2 * faults["jitter"] + 2 * airtime(faults)
        if 0 < faults["loss"] < 1:
            silence += _between_frames(run, faults) * math.log(RARELY / chances) / math.log(_stays_lost(faults))
        longest = max(longest, silence)
    trigger = run.setup.spec.trigger
    return 2 * max(longest, run.setup.time_of(trigger.heartbeat or 0) if trigger else 0.0)


def _drops_often(run: Assessment, faults: Faults, patience: float) -> bool:
    if 2 * faults["jitter"] + airtime(faults) > patience:
        return True
    if not 0 < faults["loss"] < 1:
        return False
    bursts = len(run.setup.links) * run.last_step * faults["loss"] * (1 - _stays_lost(faults))
    return bool(bursts * _stays_lost(faults) ** (patience / _between_frames(run, faults)) >= OFTEN)


def _stays_lost(faults: Faults) -> float:
    """The chance that a lost frame is followed by another."""
    return float(1 - 1 / faults["burst"] if faults["burst"] > 1 else faults["loss"])


def _between_frames(run: Assessment, faults: Faults) -> float:
    return max(run.setup.spec.step_size, airtime(faults))


def _where_set(run: Assessment, setting: str) -> str:
    """An option such as --noise does not override what a link or an event sets for itself."""
    holders = (*run.setup.graph.edges, *run.setup.checked.events)
    if any(holder.given().get(setting) for holder in holders):
        return f"{setting} on the links and events that set it"
    return f"--{setting}"
