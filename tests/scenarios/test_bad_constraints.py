"""A constraint that cannot be used is refused, with its place and the fix."""

from pathlib import Path

import pytest
from support.commands import consensim_cli
from support.expected import RING

import consensim


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ("s1^2 + s2^2 >= 1", "is not convex"),
        ("s1 * s2 <= 1", "is not convex"),
        ("sin(s1) <= 0", "is not convex"),
        ("norm(s) == 1", "an equality that is not linear"),
        ("s1 < 1", "must include its edge"),
        ("s1 + s2", "does not compare two sides"),
        ("s1 <= t", "cannot change with time"),
        ("s3 <= 1", "s3"),
        ("s1^2 + s2^2 <= -1", "holds for no s"),
        ("1 <= 2", "constrains nothing"),
        (["s1 <= 0", "s1 >= 1"], "no point meets it"),
        ({"kind": "linear", "A": [[1, 0, 0]], "b": [1]}, "row 1 of A has 3 numbers, and the dimension is 2"),
        ({"kind": "linear", "A": [[1, 0], [1]], "b": [1, 1]}, "row 2 of A has 1 number"),
        ({"kind": "linear", "A": [[1, 0], [0, 1]], "b": [1, 1, 1]}, "A has 2 rows, and b has 3 numbers"),
        ({"kind": "linear", "A": [[1, 0]]}, "needs the key 'b'"),
        ({"kind": "linear", "A": [[1, 0]] * 20_001, "b": 1}, "past the limit of 20,000"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_constraint(constraint, words):
    with pytest.raises(consensim.InputError, match=f"agents.2.constraint.*{words}"):
        consensim.Scenario(RING, "norm(s)^2", constraints={2: constraint}, dimension=2)


@pytest.mark.parametrize(
    ("sets", "culprits"),
    [
        ({4: "s1 <= 0", 17: "norm(s - [2, 0]) <= 1"}, "agents 4, 17"),
        ({3: "s1 >= 1", 9: "s2 >= 1", 30: "s1 + s2 <= 1"}, "agents 3, 9, 30"),
        ({5: "exp(s1) <= s2", 6: "s1^4 + (s2 + 2)^2 <= 1"}, "agents 5, 6"),
    ],
)
def test_only_the_sets_that_conflict_are_named(sets, culprits):
    harmless = dict.fromkeys(range(1, 31), "norm(s) <= 50")
    with pytest.raises(consensim.InputError, match=f"the sets of {culprits} have no point in common"):
        consensim.Scenario({"generator": "ring", "size": 30}, "norm(s)^2", constraints=harmless | sets, dimension=2)


def test_an_algorithm_that_cannot_honour_a_constraint():
    done = consensim_cli("run", "local-sets", "--algorithm", "frost", "--out", "out")
    assert done.returncode == 2
    assert "constraint: frost cannot honour it. Use one of" in done.stderr
    assert not Path("out").exists()
