"""What commands print, and how they exit."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from agent.errors import ConsensimError, InputError, listing

if TYPE_CHECKING:
    from consensim.checking import Check
    from consensim.results.sweep_result import SweepResult

EXIT_STATUS = {"diverged": 1, "failed": 1, "interrupted": 130}
BAD_INPUT = 2
MOST_ROWS = 40


@dataclass(frozen=True)
class Reply:
    summary: dict[str, Any]
    text: str

    def deliver(self, *, as_json: bool) -> None:
        print(self.text, file=sys.stderr if as_json else sys.stdout, flush=True)
        if as_json:
            print(json.dumps(self.summary, indent=2, allow_nan=False), flush=True)
        sys.exit(EXIT_STATUS.get(self.summary.get("status", ""), 0))


@contextmanager
def exit_on_error() -> Iterator[None]:
    try:
        yield
    except (ConsensimError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else EXIT_STATUS["failed"])
    except KeyboardInterrupt:
        sys.exit(EXIT_STATUS["interrupted"])


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


def paragraph(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, 100, break_on_hyphens=False, break_long_words=False) for line in text.split("\n")
    )


def run_reply(summary: dict[str, Any]) -> Reply:
    from consensim.wording import headline_figures

    rows = headline_figures(summary) + [("results", summary["folder"])] * bool(summary["folder"])
    return Reply(summary, f"{paragraph(summary['status'] + ': ' + summary['message'])}\n{columns(rows)}")


def sweep_reply(result: "SweepResult") -> Reply:
    from consensim.wording import sweep_table

    header, *rows = sweep_table(result)
    lines = [columns([header, *rows[:MOST_ROWS]])]
    lines += [f"  ... and {len(rows) - MOST_ROWS:,} more in sweep.csv"] * (len(rows) > MOST_ROWS)
    lines += [result.message, f"Results are in {result.folder} ({result.summary['wall_seconds']:.1f} s)."]
    return Reply(result.summary, "\n".join(lines))


def check_reply(check: "Check") -> Reply:
    from consensim.wording import vector

    summary = check.summary
    weights = [f"{name}: {weight:.4g}" for name, weight in summary["left_eigenvector"].items()]
    ends = "not predicted: the closed form needs constant delays, with no jitter, loss or events"
    if check.predicted_limit is not None:
        off = f"{check.predicted_bias:.3g} from the optimum" if (check.predicted_bias or 0) > 1e-9 else "the optimum"
        ends = f"{vector(summary['predicted_limit'])}, {off}, if it stays stable"
    rows = [
        ("left eigenvector ξ", listing(weights)),
        ("optimum", vector(summary["optimum"])),
        ("adaptive ends at", ends),
    ]
    balance = "balanced" if check.balanced else "unbalanced"
    opening = f"{check.name} is valid: {len(check.agents)} agents, {check.links} links, strongly connected, {balance}."
    return Reply(summary, f"{opening}\n{columns(rows)}")
