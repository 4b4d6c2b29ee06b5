"""The changes that a diagnosis tries, each of one thing."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from agent.algorithms import ALGORITHMS, BUILT_IN
from agent.algorithms.parts.epochs import PATIENCE, default_patience
from agent.errors import name_agents
from agent.links.effects import link_settings
from agent.links.settings import unlike
from consensim.analysis.verdicts.feature import Change, features_of
from scenarios.method import has_patience
from scenarios.schema import Event
from scenarios.setup import RunSetup

REMEDIES = ("newton", "robust")
STEP_DIVISORS = (2, 5, 20, 100, 1000)
PARAMETER_FACTORS = (0.5, 2, 0.1, 10, 0.01)  # the mildest first
STRIDE_FACTORS = (*PARAMETER_FACTORS, 100, 1e-4, 1e4)
PATIENCE_FACTORS = (1, 0.1, 0.01, 10)  # times the default, since the scenario's own may be endless
USUAL_DECAY = 0.5  # for a decay that is 0, which no factor would change
MOST_EVENTS = 24  # that are left out one at a time
NO_FAULTS = ("bits", "distribution", "trace")  # settings that only shape another, or that have a change of their own
FAULTS_IN_WORDS = {
    "self_delay": "self-delay",
    "quantum": "quantisation",
    "burst": "bursts",
    "bandwidth": "a limit on bandwidth",
}


def shorter_steps(setup: RunSetup) -> list[Change]:
    """All times and delays stay the same in seconds."""
    length = {"run.duration": setup.checked.run.duration} if setup.checked.run.steps else {}
    steps = (float(f"{setup.spec.step_size / divisor:.3g}") for divisor in STEP_DIVISORS)
    return [Change("run.step", step, f"with a step of {step:g} s", {"run.step": step, **length}) for step in steps]


def longer_duration(duration: float) -> Change:
    return Change("run.duration", duration, f"with a duration of {duration:g} s", {"run.duration": duration})


def without_a_fault(setup: RunSetup) -> list[Change]:
    """Each leaves out one kind of fault, one event, or what a feature adds."""
    of_features = [change for feature in features_of(setup) for change in feature.changes_to_try(setup)]
    return [*_on_the_links(setup), *_without_an_event(setup), *of_features, *_in_the_agents(setup)]


def without_several_faults(setup: RunSetup) -> list[Change]:
    """For a failure that each of several faults would bring about by itself."""
    changes = []
    if len(faults := _link_faults(setup)) > 1:
        changes.append(Change("links", None, "without any fault of the links", _set_on_all_links(setup, faults)))
    if len(setup.checked.events) > 1:
        changes.append(Change("events", None, "without any event", {"events": []}))
    if faults and setup.checked.events:
        on_the_links = _set_on_all_links(setup, faults)
        nothing = {**on_the_links, "events": on_the_links.get("events", [])[:1]}
        changes.append(Change("links", None, "without any fault of the links, and without any event,", nothing))
    return changes


def other_parameters(setup: RunSetup) -> Iterator[Change]:
    """Each has one number of the algorithm smaller or larger. Its stride comes first, and the gain last."""
    algorithm = setup.algorithm
    names = [algorithm.step_parameter, *algorithm.defaults, "gain" if setup.checked.has_cost else None]
    for name in filter(None, dict.fromkeys(names)):
        value = setup.parameters[name]
        if not isinstance(value, int | float):
            continue
        is_whole = name in algorithm.structural or (name in algorithm.ranges and algorithm.ranges[name].whole)
        scaled = (
            value * factor for factor in (STRIDE_FACTORS if name == algorithm.step_parameter else PARAMETER_FACTORS)
        )
        others = [round(each) if is_whole else float(f"{each:.3g}") for each in scaled if math.isfinite(each)]
        if name == algorithm.decay_parameter and value == 0:
            others = [USUAL_DECAY]
        if name == PATIENCE and has_patience(algorithm):
            others = [float(f"{default_patience(setup.brief) * factor:.3g}") for factor in PATIENCE_FACTORS]
        key = f"algorithm.{name.lower()}"
        yield from (
            Change(key, other, f"with {key} = {other:g}", {key: other})
            for other in dict.fromkeys(others)
            if other != value
        )


def remedies(setup: RunSetup) -> list[Change]:
    """The built-in algorithms that stay exact under faults, unless a plugin has taken the name."""
    names = (name for name in REMEDIES if name != setup.spec.algorithm and ALGORITHMS[name] in BUILT_IN)
    return [Change("algorithm.name", name, name, {"algorithm.name": name}) for name in names]


def _settings_given(setup: RunSetup) -> set[str]:
    """Names those that [links] or any link sets."""
    holders = (setup.checked.links, *setup.graph.links.own_settings.values())
    return {name for holder in holders for name in holder.given()}


def _link_faults(setup: RunSetup) -> dict[str, Any]:
    """Gives the harmless value of each setting that some link has, outside any event."""
    links = unlike(setup.brief.links)
    given = _settings_given(setup)
    harmless = {}
    for name, setting in link_settings().items():
        if name in given and name not in NO_FAULTS and any(link.faults.get(name) != setting.default for link in links):
            harmless[name] = setting.default if setting.range or setting.is_text else False
    return harmless | ({"bandwidth": "inf"} if "bandwidth" in harmless else {})


def _on_the_links(setup: RunSetup) -> Iterator[Change]:
    for name, harmless in _link_faults(setup).items():
        words = f"without {FAULTS_IN_WORDS.get(name, name.replace('_', ' '))}"
        yield Change(f"links.{name}", harmless, words, _set_on_all_links(setup, {name: harmless}))
    if "trace" in _settings_given(setup):
        yield Change("links.trace", None, "without the trace", _by_an_event(setup, {"delay": 0, "loss": 0}))


def _set_on_all_links(setup: RunSetup, values: Mapping[str, Any]) -> dict[str, Any]:
    """A key of [links] does not override what a link sets for itself, but an event does."""
    if any(values.keys() & own.given().keys() for own in setup.graph.links.own_settings.values()):
        return _by_an_event(setup, values)
    return {f"links.{name}": value for name, value in values.items()}


def _by_an_event(setup: RunSetup, values: Mapping[str, Any]) -> dict[str, Any]:
    return {"events": [{"link": "*", "at": 0, **values}, *setup.written.document.get("events", ())]}


def _without_an_event(setup: RunSetup) -> Iterator[Change]:
    written = setup.written.document.get("events", [])
    for position, event in enumerate(setup.checked.events[:MOST_EVENTS]):
        if event.at <= setup.checked.run.duration:
            others = [*written[:position], *written[position + 1 :]]
            yield Change(f"events[{position + 1}]", None, f"without {_event_in_words(event)}", {"events": others})


def _event_in_words(event: Event) -> str:
    if event.crash is not None:
        what = f"the crash of {name_agents([event.crash])}"
    elif event.attack is not None:
        what = f"the attack by {name_agents([event.attack])}"
    else:
        fault = "outage" if event.given().keys() & {"down", "absent"} else " and ".join(event.given())
        what = f"the {fault} on {'all links' if event.link == '*' else f'link {event.link}'}"
    return f"{what} at t = {event.at:g}" if event.at else what


def _in_the_agents(setup: RunSetup) -> Iterator[Change]:
    if any(agent.pace < 1 for agent in setup.agents):
        own = {f'agents."{name}".pace': 1 for name, keys in setup.checked.agents.items() if keys.pace is not None}
        yield Change("problem.pace", 1, "with every agent at full pace", {"problem.pace": 1, **own})
    if setup.spec.gradient_noise:
        yield Change("algorithm.gradient_noise", 0, "without gradient noise", {"algorithm.gradient_noise": 0})
    if setup.spec.minibatch:
        table = setup.written.document["algorithm"]
        whole = {key: value for key, value in table.items() if key != "minibatch"}
        yield Change("algorithm.minibatch", None, "without mini-batches", {"algorithm": whole})
