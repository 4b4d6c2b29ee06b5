"""What a link effect is."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

import msgspec

from agent.ranges import Range

if TYPE_CHECKING:
    from agent.arrays import Array
    from agent.links.transmissions import HeldFrames, Transmissions

Faults: TypeAlias = Mapping[str, Any]  # the values of a link's settings, by name: numbers, switches or text


class TimeProfile(msgspec.Struct, frozen=True, eq=False, tag=True):
    """A setting's value that varies with the time. The link model looks it up, so an effect sees only numbers."""

    least: float  # in the run
    greatest: float

    @abstractmethod
    def at(self, times: "Array", distances: "Array | None" = None) -> "Array":
        """The value that the frames meet which are sent at these times, and over these distances if links move."""


@dataclass(frozen=True)
class Setting:
    """A key that a scenario can set on a link, and that an `Effect` reads.

    With a `range` it is a number. With text as its `default` it is text. Otherwise it is a switch: true or false.

    Attributes:
        name: The key, in lower case.
        help: One sentence that says what it does.
        range: The numbers that it may take.
        default: The value at which it does nothing.
        given_in: Where a scenario may set it. "links" allows `[links]`, single links and events. "events" allows
            events alone. "nowhere" is for a setting that consensim makes itself.
        choices: The words that a text may be. Without them, it may be any text.
        varies: The number may also be given as an expression in the time t.
    """

    name: str
    help: str
    range: Range | None = None
    default: float | str = 0.0
    given_in: Literal["links", "events", "nowhere"] = "links"
    choices: tuple[str, ...] = ()
    varies: bool = False

    @property
    def is_text(self) -> bool:
        """Whether its values are text."""
        return isinstance(self.default, str)


class Effect:
    """Something that a link does to frames. Subclass it, and register the class with `register_effect`.

    One instance serves many links at once, as arrays. It is used only where one of its settings leaves its default
    on one of those links. On the others the setting has its default, and the effect must then do nothing.

    To give the same numbers on both engines, draw random numbers from the frames that the methods are given.
    """

    name: ClassVar[str]
    """What a verdict calls it, as in "under delay"."""
    settings: ClassVar[tuple[Setting, ...]]
    """The keys that it reads. There must be at least one."""
    distorts: ClassVar[bool] = False
    """It changes the numbers in frames. This is set for every effect that defines `distort`."""

    def __init_subclass__(cls) -> None:
        cls.distorts = cls.distort is not Effect.distort

    @staticmethod
    def check(faults: Faults) -> None:
        """Refuses settings that do not go together. It is called when the scenario is read.

        Args:
            faults: One link's settings, by name, as they stand at some time of the run.

        Raises:
            InputError: With the cause and the fix.
        """

    @staticmethod
    def longest_delay(faults: Faults) -> float:
        """Says how much delay the effect can add, so that the engines can keep frames for long enough.

        Args:
            faults: One link's settings, by name.

        Returns:
            The most seconds that `transmit` adds to a frame under those settings.
        """
        return 0.0

    @staticmethod
    def remembers(faults: Faults) -> bool:
        """Says whether what happens to a frame depends on the frames before it.

        Args:
            faults: One link's settings, by name.

        Returns:
            True if `transmit` must get its blocks in order. The order starts again with a block whose `first` is 0.
        """
        return False

    def transmit(self, frames: "Transmissions") -> None:
        """Delays or loses some frames, by calling `frames.delay_by` or `frames.lose`.

        Args:
            frames: A block of consecutive frames on each of the links, with the settings that they meet.
        """

    def distort(self, numbers: "Array", frames: "HeldFrames") -> "Array":
        """Changes the numbers in the frames that the links hold. It is called at every step.

        Args:
            numbers: Those that may be changed, as (links, k).
            frames: Which frames they are, with the settings that those met.

        Returns:
            The numbers as the receivers get them, in a new array.
        """
        return numbers
