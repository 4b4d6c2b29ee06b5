"""`analyse`. It prints nothing and writes nothing unless asked."""

from collections.abc import Mapping, Sequence
from typing import Any

from agent.errors import InputError
from consensim.arguments import PathLike, Settings, as_path, as_table
from consensim.expectation import finish
from consensim.results.output import Output
from consensim.scenario import Scenario, written_of
from consensim.stability.analysing import execute_analysis
from consensim.stability.result import Analysis
from consensim.stability.spans import Span
from scenarios.keys import full_key

MOST_VARIED_KEYS = 2


def analyse(
    scenario: Scenario | PathLike,
    settings: Settings = None,
    *,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
    **common: Any,
) -> Analysis:
    """Finds how fast a scenario settles, and how near it is to instability.

    It runs to rest, linearises the algorithm's own step there, and holds the prediction against a small kick.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key, such as {"links.delay": 0.2}.
        vary: One key or two, each with its range, such as {"algorithm.alpha": (0.001, 0.1)}.
        out: The folder to write the results to. Without `out` or `under`, nothing is written.
        under: A folder in which to make a new results folder.
        force: Whether to replace the results that `out` holds.
        report: Whether to draw report.html and figures/ into the results folder.
        progress: Whether to show progress on standard error.
        **common: Overrides by short name. `Scenario.replace` lists them.

    Returns:
        An `Analysis`.

    Raises:
        InputError: The scenario, a key or a range is wrong, or the system is too large for memory.

    Example:
        >>> import consensim
        >>> pair = consensim.Scenario(["a <-> b"], x0={"a": [0], "b": [1]})
        >>> found = consensim.analyse(pair)
        >>> round(found.factor, 6), round(found.step_limit, 6)
        (0.98, 1.0)
    """
    written = written_of(scenario, settings, common)
    ranges = {full_key(key): ends for key, ends in as_table("vary", vary, '{"links.delay": (0, 1)}').items()}
    if len(ranges) > MOST_VARIED_KEYS:
        raise InputError(f"--vary: a chart has two keys at most, and {len(ranges)} are given. Fix the rest with --set.")
    spans = []
    for key, ends in ranges.items():
        match ends:
            case [low, high]:
                spans.append(Span.read(written, key, (low, high)))
            case _:
                raise InputError(f"vary: {key} needs its least and its greatest value, such as (0, 1).")
    output = Output(as_path("out", out), as_path("under", under), force, progress)
    return finish(execute_analysis(written, spans, output), signalled=False, expected=None, report=report)
