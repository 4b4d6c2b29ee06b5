"""Trajectories that earlier commits gave, which a change of structure must leave as they are."""

import json

import numpy as np
import pytest
from support.expected import ROOT, batch
from support.varied_scenarios import fingerprint, golden_cases

# By the commit that gave them. The later one has only the cases of newton that the floor on its own weight changed.
BY_COMMIT = json.loads((ROOT / "tests/data/golden.json").read_text())
GOLDEN = {name: numbers for cases in BY_COMMIT.values() for name, numbers in cases.items()}
CASES = golden_cases()


@pytest.mark.parametrize("name", CASES)
def test_the_trajectory_is_unchanged(name):
    np.testing.assert_allclose(fingerprint(batch(CASES[name]())), GOLDEN[name], rtol=1e-9, atol=1e-9)
