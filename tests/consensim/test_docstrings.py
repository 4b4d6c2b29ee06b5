"""The public interface explains itself, and its examples run."""

import doctest
import inspect

import pytest

import consensim
from agent.algorithms.local import Local


def public_callables():
    for name in consensim.__all__:
        thing = getattr(consensim, name)
        yield name, thing
    classes = [getattr(consensim, name) for name in consensim.__all__] + [Local]
    for owner in filter(inspect.isclass, classes):
        for name, member in inspect.getmembers(owner):
            function = member.fget if isinstance(member, property) else member
            is_ours = str(getattr(function, "__module__", "")).split(".")[0] in ("agent", "consensim")
            if not name.startswith("_") and inspect.isroutine(function) and is_ours:
                yield f"{owner.__name__}.{name}", function


def test_every_public_name_has_a_docstring_that_names_its_arguments():
    unexplained = []
    for name, thing in public_callables():
        text = inspect.getdoc(thing) or ""
        parameters = inspect.signature(thing).parameters if inspect.isroutine(thing) else ()
        missing = [parameter for parameter in parameters if parameter != "self" and parameter not in text]
        if missing or not text:
            unexplained.append((name, missing))
    assert unexplained == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "sweep", "Scenario", "Algorithm", "Cost"])
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(consensim, name)), {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_a_status_is_still_its_string():
    result = consensim.run("nonconvex", engine="batch")
    assert result.status is consensim.Status.CONVERGED
    assert (result.status, f"{result.status}", {"converged": 1}[result.status]) == ("converged", "converged", 1)
    assert type(result.summary["status"]) is str
