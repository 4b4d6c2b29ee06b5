"""Assertions for your own tests. They need no test framework, and work in any."""

from typing import Any

from consensim.api import PathLike, Settings, run, stress
from consensim.result import Result
from consensim.scenario import Scenario
from consensim.stress_result import StressResult

__tracebackhide__ = True  # pytest then points at the user's own line


def assert_converges(scenario: Scenario | PathLike, settings: Settings = None, **keywords: Any) -> Result:
    """Runs a scenario, and fails with its verdict unless it ends converged.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **keywords: Any keywords of `run`, such as engine="batch".

    Returns:
        The `Result`, for further assertions.
    """
    return run(scenario, settings, **{"expect": "converged", **keywords})


def assert_survives(scenario: Scenario | PathLike, *arguments: Any, **keywords: Any) -> StressResult:
    """Stresses a scenario, and fails with the smallest counterexample unless every run that counts survives.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        *arguments: The `vary` and the `settings` of `stress`.
        **keywords: Any keywords of `stress`, such as runs=50.

    Returns:
        The `StressResult`, for further assertions.
    """
    return stress(scenario, *arguments, **{"expect": "converged", **keywords})
