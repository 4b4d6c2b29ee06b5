"""How a command gives its result, and how it exits."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from agent.errors import ConsensimError, InputError
from consensim._startup import BAD_INPUT, FAILURE, INTERRUPTED, NOT_AS_EXPECTED
from consensim.expectation import Expectation
from consensim.results.status import Status

if TYPE_CHECKING:
    from consensim.reports.reportable import Reportable


@dataclass(frozen=True)
class Reply:
    summary: Mapping[str, Any]
    text: str
    draw: Callable[[], Path] | None = None  # after the text, so that the verdict is out however long this takes
    afterwards: Callable[[], None] | None = None
    expected: Expectation | None = None
    signalled: bool = False  # a Ctrl-C came, if perhaps too late to cut the work short

    def show(self, stream: TextIO) -> None:
        print(self.text, file=stream, flush=True)
        if self.draw:
            print(f"The report is {self.draw()}", file=stream, flush=True)

    def deliver(self, *, as_json: bool) -> None:
        self.show(sys.stderr if as_json else sys.stdout)
        if as_json:
            print(json.dumps(self.summary, indent=2, allow_nan=False), flush=True)
        exit_status = self._exit_status()
        if self.afterwards and exit_status != INTERRUPTED:
            self.afterwards()
        sys.exit(exit_status)

    def _exit_status(self) -> int:
        """Also says, on standard error, which verdicts were not as expected."""
        status = self.summary.get("status")
        if self.signalled or status == Status.INTERRUPTED:
            return INTERRUPTED
        if self.summary.get("survived") is False:  # a stress test is a test, whether or not anything is expected
            return NOT_AS_EXPECTED
        if self.expected is None and status == Status.VIOLATED:  # a requirement is an expectation
            return NOT_AS_EXPECTED
        if self.expected is None:
            return FAILURE if status in (Status.DIVERGED, Status.FAILED) else 0
        if complaint := self.expected.complaint(self.summary):
            print(complaint, file=sys.stderr)
        return NOT_AS_EXPECTED if complaint else 0


def reply_to(result: "Reportable", *, draw: bool, **figure_options: Any) -> Reply:
    """Gives the reply of a command that has made results. With `draw`, it goes on to draw their report."""
    where = f"\n\nThe results are in {result.folder}" if result.folder else ""
    drawing = partial(result.write_report, **figure_options) if draw and result.folder else None
    return Reply(result.summary, result._in_words() + where, drawing)


@contextmanager
def exit_on_error() -> Iterator[None]:
    try:
        yield
    except (ConsensimError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
