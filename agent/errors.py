"""The one family of exceptions, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

MOST_CHOICES_SHOWN = 30


class ConsensimError(Exception):
    """The base of every error that consensim raises. Its message is meant to be shown to the user as it is."""


class InputError(ConsensimError):
    """A scenario, file or option is wrong. The message gives the place, the cause and the fix."""


class UserCodeError(InputError):
    """A plugin or a cost function raised an exception, or broke its contract. The message shows its line."""


class BrokerError(ConsensimError):
    """The MQTT broker could not be started or reached. A broker that is lost during a run makes it fail instead."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts the place before the message of any InputError. Nested places read from the outside in."""
    try:
        yield
    except UserCodeError:
        raise
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {join_some(known, MOST_CHOICES_SHOWN)}."


def join_some(names: Sequence[str], most: int = 10) -> str:
    """Such as "a, b, c and 4 more"."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    """Such as "1 link" or "2,000 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_agents(ids: Sequence[str]) -> str:
    """Such as "agent 3" or "agents 3, 5"."""
    return f"agent{'s' if len(ids) > 1 else ''} {join_some(ids)}"
