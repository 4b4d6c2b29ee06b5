"""What commands print, and how they exit."""

import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from agent.errors import ConsensimError, InputError, join_some, name_agents
from agent.links.effects import link_settings
from agent.links.effects.bandwidth import UNLIMITED
from consensim._signals import INTERRUPTED
from consensim.analysis.expectation import Expectation
from consensim.analysis.status import Status

if TYPE_CHECKING:
    from consensim.checking import Check
    from consensim.result import Result
    from consensim.stress_result import StressResult
    from consensim.sweep_result import SweepResult

FAILURE = 1
BAD_INPUT = 2
NOT_AS_EXPECTED = 3
MOST_ROWS = 40
MOST_LINKS = 12
Align = Callable[[str, int], str]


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
        if self.expected is None:
            return FAILURE if status in (Status.DIVERGED, Status.FAILED) else 0
        if complaint := self.expected.complaint(self.summary):
            print(complaint, file=sys.stderr)
        return NOT_AS_EXPECTED if complaint else 0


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


def columns(rows: Sequence[Sequence[str]], align: Align = str.ljust) -> str:
    """`align` is for all columns but the first."""
    first_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(["", first.ljust(first_width), *map(align, others, widths)]) for first, *others in rows)
    return "\n".join(line.rstrip() for line in lines)


def paragraph(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, 100, break_on_hyphens=False, break_long_words=False) for line in text.split("\n")
    )


def _first_rows(header: list[str], rows: list[list[str]], source: str, align: Align = str.ljust) -> str:
    more = f"\n  ... and {len(rows) - MOST_ROWS:,} more in {source}" if len(rows) > MOST_ROWS else ""
    return columns([header, *rows[:MOST_ROWS]], align) + more


def run_reply(result: "Result", *, draw: bool, **figure_options: Any) -> Reply:
    from consensim.reports.answer import answer_tables, traffic_table
    from consensim.reports.wording import binding_in_words, caveat_of, headline_figures

    rows = [*headline_figures(result.summary), *binding_in_words(result.summary)]
    rows += [("results", str(result.folder))] if result.folder else []
    draw = draw and result.folder is not None
    tables = [_first_rows(table.header, table.rows, table.source, str.rjust) for table in answer_tables(result.summary)]
    if (traffic := traffic_table(result.summary)) and (result.context.get("positions") or "airtime" in traffic.header):
        tables.append(_first_rows(traffic.header, traffic.rows, traffic.source, str.rjust))
    text = "\n\n".join(
        [paragraph(f"{result.status}{caveat_of(result.summary)}: {result.message}"), *tables, columns(rows)]
    )
    return Reply(result.summary, text, partial(result.write_report, **figure_options) if draw else None)


def sweep_reply(result: "SweepResult", *, draw: bool, **figure_options: Any) -> Reply:
    from consensim.reports.wording import sweep_table

    header, *rows = sweep_table(result)
    lines = [_first_rows(header, rows, "sweep.csv")]
    lines += [result.message, f"Results are in {result.folder} ({result.summary['wall_seconds']:.1f} s)."]
    return Reply(result.summary, "\n".join(lines), partial(result.write_report, **figure_options) if draw else None)


def stress_reply(result: "StressResult", *, draw: bool, **figure_options: Any) -> Reply:
    from consensim.reports.stress_tables import outcome_table

    summary = result.summary
    table = outcome_table(summary)
    parts = [columns([table.header, *table.rows])] if table.rows else []
    parts += [paragraph(text) for text in result.message.split("\n\n")]
    if commands := [each["command"] for each in summary["counterexamples"] if each["command"]]:
        parts.append(f"Repeat the smallest with:\n  {commands[0]}")
    parts.append(
        f"{summary['total_runs']:,} runs took {summary['wall_seconds']:.1f} s. Results are in {result.folder}."
    )
    return Reply(summary, "\n\n".join(parts), partial(result.write_report, **figure_options) if draw else None)


def _link_ranges(links: list[dict[str, Any]]) -> str:
    parts = []
    settings = link_settings()
    for key in [key for key in links[0] if key not in ("source", "target")]:
        values = {link[key] for link in links}
        if key in ("weight", "delay", "loss") or values != {settings[key].default}:
            limited = values - {UNLIMITED} if key == "bandwidth" else values
            parts.append(f"{key} {_span(limited)}{'' if limited == values else ' or unlimited'}")
    return ", ".join(parts)


def _delay_rows(check: "Check") -> list[tuple[str, str]]:
    """One for all links if they are alike, and none if no frame is late."""
    if not any(link["greatest"] for link in check.link_delays):
        return []
    texts = {
        f"{link['source']} -> {link['target']}": "no frame arrives"
        if link["mean"] is None
        else "least {least:.3g} s, mean {mean:.3g} s, greatest {greatest:.3g} s".format(**link)
        for link in check.link_delays
    }
    if len(set(texts.values())) == 1:
        texts = {"every link": next(iter(texts.values()))}
    lines = [f"{name}: {text}" for name, text in texts.items()]
    if len(lines) > MOST_LINKS:
        lines[MOST_LINKS:] = [f"and {len(lines) - MOST_LINKS:,} more, which --json lists"]
    if check.delays_sampled:
        lines.append("these are from a part of the run's frames")
    return [("" if index else "delays", line) for index, line in enumerate(lines)]


def _span(values: set[Any]) -> str:
    if any(isinstance(value, str | bool) for value in values):
        return " or ".join(sorted(json.dumps(value, ensure_ascii=False) for value in values))
    return f"{min(values):g}" if len(values) == 1 else f"{min(values):g} to {max(values):g}"


def _robustness(largest: int | None) -> str:
    if largest is None:
        return "unknown: finding it would take too long"
    return f"{largest}, which suffices for a trim of {max(0, (largest - 1) // 2)}"


def _goal_rows(check: "Check") -> list[tuple[str, str]]:
    from consensim.reports.wording import output_in_words, vector

    when = " at the end" if check.optimum_moves else ""
    if check.targets:
        return [
            (f"targets{when}", join_some([f"{key}: {output_in_words(each)}" for key, each in check.targets.items()]))
        ]
    return [(f"optimum{when}", vector(check.summary["optimum"]))]


def _prediction_rows(check: "Check") -> list[tuple[str, str]]:
    from consensim.reports.wording import vector

    name = f"{check.predicted_for} ends at"
    if check.predicted_limit is not None:
        parts = [vector(check.predicted_limit.tolist()), "if it stays stable"]
        if (bias := check.predicted_bias) is not None:
            parts.insert(1, f"{bias:.3g} from the optimum" if bias > 1e-9 else "the optimum")
        return [(name, ", ".join(parts))]
    if check.predicted_for == "consensus":
        return [(name, "not predicted: the closed form needs constant delays, no constraint, and no other fault")]
    if check.targets or check.optimum_kind == "agreement":
        return []
    return [
        (name, "not predicted: the closed form needs an optimum, one set for all, constant delays, and no other fault")
    ]


def check_reply(check: "Check") -> Reply:
    from consensim.reports.wording import binding_in_words, optimum_in_words, output_in_words

    summary = check.summary
    weights = [f"{name}: {weight:.4g}" for name, weight in summary["left_eigenvector"].items()]
    outputs = [f"{name}: {output_in_words(output)}" for name, output in check.optimal_outputs.items()]
    data = [("rows of data", f"{check.rows:,}")] if check.rows else []
    rows = [
        ("links", _link_ranges(check.link_settings)),
        *_delay_rows(check),
        *data,
        ("coordinates", join_some(check.coordinates)),
        ("left eigenvector ξ", join_some(weights)),
        ("a frame", f"{check.frame_bytes:,g} bytes"),
        ("its parts", ", ".join(f"{name}: {size}" for name, size in check.shared_parts.items())),
        ("critical links", join_some(check.critical_links) or "none"),
        ("critical agents", join_some(check.critical_agents) or "none"),
        *([("robustness", _robustness(check.robustness))] if check.robustness_matters else []),
        *_goal_rows(check),
        ("its kind", optimum_in_words(summary)),
        *binding_in_words(summary),
        *([("optimal outputs", join_some(outputs))] if outputs else []),
        *([] if check.optimal_total_cost is None else [("their total cost", f"{check.optimal_total_cost:,.8g}")]),
        ("tolerance", f"{check.tolerance:.3g}"),
        *_prediction_rows(check),
    ]
    balance = "balanced" if check.balanced else "unbalanced"
    shape = f"led by {name_agents(check.leaders)}" if check.leaders else f"strongly connected, {balance}"
    opening = f"{check.name} is valid: {len(check.agents)} agents, {check.links} links, {shape}."
    return Reply(summary, "\n".join([opening, columns(rows), *_whole_optimum(check)]))


def _whole_optimum(check: "Check") -> list[str]:
    """A table of the optimum, if it has more coordinates than its one line can show."""
    from consensim.reports.wording import MOST_IN_A_LINE, coordinate

    optimum = check.summary["optimum"]
    if check.targets or len(optimum or ()) <= MOST_IN_A_LINE:
        return []
    rows = [[name, coordinate(value)] for name, value in zip(check.coordinates, optimum, strict=True)]
    return ["", _first_rows(["coordinate", "optimum"], rows, "the output of --json", str.rjust)]
