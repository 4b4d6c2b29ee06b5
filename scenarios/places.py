"""Saying where in the input an error is."""

from collections.abc import Iterator
from contextlib import contextmanager

from agent.errors import InputError, UserCodeError


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts the place before the message of any InputError. Nested places read from the outside in."""
    try:
        yield
    except UserCodeError:
        raise
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
