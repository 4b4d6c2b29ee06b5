"""Warnings about link settings that can hardly do what was meant."""

from agent.algorithms.base import Algorithm
from agent.links.effects.bandwidth import airtime
from agent.links.effects.varying import Expression
from agent.links.settings import effects_on, unlike
from agent.links.timing import to_steps
from agent.spec import Brief
from scenarios.links.expressions import MOST_STEPS


def notes_on_links(brief: Brief, algorithm: type[Algorithm], duration: float) -> list[str]:
    step_size = brief.spec.step_size
    links = unlike(brief.links)
    states = [faults for link in links for faults in link.every_setting()]
    given = [faults for link in links for faults in (link.faults, *(change.settings for change in link.changes))]
    notes = []
    if (longest := max(faults["delay"] for faults in states)) >= duration:
        notes.append(
            f"A delay of {longest:g} s is longer than the run of {duration:g} s, so frames with that "
            'delay never arrive. Times are in seconds, unless they have a unit, as in "40 ms".'
        )
    delays = {getattr(faults["delay"], "greatest", faults["delay"]) for faults in given if "delay" in faults}
    if tiny := [delay for delay in delays if delay and not to_steps(delay, step_size)]:
        notes.append(
            f"A delay of {min(tiny):g} s rounds to zero steps of {step_size:g} s. "
            f"Use a step of {min(tiny):g} to see it."
        )
    slowest = max(states, key=airtime)
    if airtime(slowest) >= duration:
        notes.append(
            f"At {slowest['bandwidth']:g} bit/s, one frame of {slowest['frame_bits']:,.0f} bits takes "
            f"{airtime(slowest):.3g} s, which is longer than the run of {duration:g} s. A bandwidth is in bits a "
            'second, unless it has a unit, as in "250 kbit/s".'
        )
    shaped = [faults for faults in states if faults["distribution"] != "uniform"]
    if shaped and not any(faults["jitter"] for faults in shaped):
        notes.append(f"The distribution {shaped[0]['distribution']} changes nothing, because the jitter is 0.")
    if not algorithm.compares and any(faults["self_delay"] for faults in states):
        notes.append(f"self_delay changes nothing, because {algorithm.name} forms no difference with its own value.")
    distorting = [effect.name for effect in effects_on(links) if effect.distorts]
    if distorting and set(algorithm.shared) <= {*algorithm.keyed, *algorithm.exact}:
        notes.append(
            f"{' and '.join(distorting).capitalize()} on the links changes nothing, because {algorithm.name} shares "
            "only keyed or exact parts, which are spared."
        )
    if brief.spec.steps >= MOST_STEPS and any(isinstance(each, Expression) for one in given for each in one.values()):
        notes.append(
            f"The links' expressions were checked at {MOST_STEPS:,} evenly spaced times. Between those, each is held "
            "within the least and the greatest value that was found."
        )
    return notes
