"""What a link can do to frames. The schema, options, file readers, events and compose variables follow from this.

`consensim --help` reads the settings, so an effect's file imports numpy only inside its functions.
"""

import re
from collections.abc import Container, Mapping
from typing import Any, TypeVar

from agent.errors import InputError
from agent.links.effects.bandwidth import BITS_PER_NUMBER, Bandwidth, NumberSize
from agent.links.effects.base import Effect, Setting
from agent.links.effects.delay import Delay, SelfDelay
from agent.links.effects.loss import PacketLoss
from agent.links.effects.noise import Noise, Quantisation
from agent.links.effects.outage import Absence, Dropout, Outage
from agent.links.effects.trace import Trace
from agent.usercode import remember_source

# In the order in which they act.
BUILT_IN: tuple[type[Effect], ...] = (
    Delay,
    PacketLoss,
    Outage,
    Absence,
    Dropout,
    Noise,
    Quantisation,
    Trace,
    Bandwidth,
    NumberSize,
    SelfDelay,
)
BUILT_IN_SETTINGS = {setting.name: setting for effect in BUILT_IN for setting in effect.settings}
# Each of these has an option of its own, such as --delay.
OPTION_SETTINGS = {name: setting for name, setting in BUILT_IN_SETTINGS.items() if setting.given_in == "links"}
# These can be changed by hand.
NUMBER_SETTINGS = {name: setting for name, setting in OPTION_SETTINGS.items() if setting.range and name != "bits"}
_KEYS_BESIDE_SETTINGS = (
    *("source", "target", "weight", "both_ways"),  # of a link
    *("at", "until", "every", "crash", "link", "attack", "sends", "part", "to"),  # of an event
    *("sent", "lost", "numbers_sent", "mean_age", "transit"),  # of a link in the results
)

EFFECTS: dict[str, type[Effect]] = {effect.name: effect for effect in BUILT_IN}  # and then the plugins'

EffectClass = TypeVar("EffectClass", bound=type[Effect])


def all_settings() -> dict[str, Setting]:
    """Those of the built-in effects and of the plugins', by name."""
    return {setting.name: setting for effect in EFFECTS.values() for setting in effect.settings}


def bits_per_number(faults: Mapping[str, Any]) -> float:
    return float(faults.get("bits", BITS_PER_NUMBER))


def link_settings() -> dict[str, Setting]:
    """Those that a link can have for the whole run."""
    return {name: setting for name, setting in all_settings().items() if setting.given_in == "links"}


def plugin_effects(mentioned: Container[str]) -> list[type[Effect]]:
    """The plugins' effects that have one of those settings."""
    plugins = (effect for effect in EFFECTS.values() if effect not in BUILT_IN)
    return [effect for effect in plugins if any(setting.name in mentioned for setting in effect.settings)]


def register_effect(effect: EffectClass) -> EffectClass:
    """A class decorator that adds an `Effect` to the link model, for both engines and both clocks.

    Its settings can then stand in `[links]`, on single links, in graph files and in events, and sweeps can vary
    them. It acts after the built-in effects. A later registration of the same name replaces an earlier one.

    Args:
        effect: A subclass of `Effect`, with a `name` and its `settings`.

    Returns:
        The class itself.

    Raises:
        InputError: The class lacks one of those, or its name or that of a setting is taken.
    """
    place = f"class {getattr(effect, '__name__', effect)}"
    if not (isinstance(effect, type) and issubclass(effect, Effect) and isinstance(getattr(effect, "name", 0), str)):
        raise InputError(f'{place} must be a subclass of consensim.Effect, with a line such as: name = "mine"')
    settings = getattr(effect, "settings", ())
    if not (isinstance(settings, tuple | list) and settings and all(isinstance(each, Setting) for each in settings)):
        raise InputError(f"{place} has no settings. Add a line such as: settings = (consensim.Setting(...),)")
    if EFFECTS.get(effect.name) in BUILT_IN:
        raise InputError(f"{place}: '{effect.name}' is a built-in effect. Choose another name.")
    others = [other for name, other in EFFECTS.items() if name != effect.name]
    taken = {*_KEYS_BESIDE_SETTINGS, *(setting.name for other in others for setting in other.settings)}
    for setting in settings:
        if setting.name in taken or not re.fullmatch(r"[a-z][a-z0-9_]*", setting.name):
            raise InputError(
                f"{place}: a setting cannot be called '{setting.name}'. Choose a name of lower-case letters, digits "
                "and _ that no other key of a link or an event has."
            )
    remember_source(effect)
    EFFECTS[effect.name] = effect
    return effect
