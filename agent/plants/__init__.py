"""The kinds of body, by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from agent.errors import InputError
from agent.plants.base import Plant
from agent.plants.linear import Linear
from agent.plants.vehicles import DoubleIntegrator, Integrator, Unicycle
from agent.usercode import remember_source

BUILT_IN: dict[str, type[Plant]] = {
    "integrator": Integrator,
    "double-integrator": DoubleIntegrator,
    "unicycle": Unicycle,
    "linear": Linear,
}
PLANTS = dict(BUILT_IN)

PlantClass = TypeVar("PlantClass", bound=type[Plant])


@dataclass(frozen=True)
class PlantSpec:
    """A body as a brief holds it."""

    kind: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def build(self) -> Plant:
        return PLANTS[self.kind](**self.arguments)

    @property
    def dynamics(self) -> str:
        """Is equal for two bodies that differ at most in their starts."""
        start_keys = PLANTS[self.kind].start_keys
        return repr((self.kind, sorted(item for item in self.arguments.items() if item[0] not in start_keys)))


def register_plant(kind: str) -> Callable[[PlantClass], PlantClass]:
    """Gives a class decorator that makes a `Plant` available in scenarios, as `plant = { kind = "...", ... }`.

    The other keys of that table go to the class's constructor, in lower case.

    Args:
        kind: The name, in any letter case.

    Returns:
        The decorator, which returns the class itself.

    Raises:
        InputError: The name is not text or is that of a built-in, or the class is no whole `Plant`.
    """
    if not isinstance(kind, str) or kind.lower() in BUILT_IN:
        raise InputError('register_plant needs a name that no built-in has, as in @consensim.register_plant("mine").')

    def register(plant: PlantClass) -> PlantClass:
        if not (isinstance(plant, type) and issubclass(plant, Plant)) or plant.__abstractmethods__:
            raise InputError(
                f"{kind} must be a subclass of consensim.Plant, with start, output, control and derivative."
            )
        remember_source(plant)
        PLANTS[kind.lower()] = plant
        return plant

    return register
