"""A feature is one folder and one line, as the page for contributors says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.expected import ROOT, assert_close

import consensim
from consensim.deploying.compose_file import PROGRAM

SCENARIO = """
[graph]
edges = ["1 -> 2", "2 -> 3", "3 -> 1"]
[problem]
dimension = 1
[run]
duration = 1
[battery]
capacity = 5
drain = 0.01
"""


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["batch", "mqtt"])
def test_the_battery_adds_a_key_a_stage_a_line_and_a_chart(engine):
    for name in PROGRAM:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, Path("source", name))
    shutil.copytree(ROOT / "docs/examples/battery", "source/consensim/features/battery")
    listing = Path("source/agent/features.py")
    listing.write_text(listing.read_text().replace("FEATURES = (\n", 'FEATURES = (\n    "battery",\n'))
    Path("s.toml").write_text(SCENARIO)

    command = [sys.executable, "-m", "consensim", "run", "s.toml", "--engine", engine, "--out", "out"]
    environment = os.environ | {"PYTHONPATH": str(Path("source").resolve())}
    printed = subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout
    assert "least charge left 4 J" in " ".join(printed.split())
    assert "Batteries" in Path("out/report.html").read_text()
    table = np.genfromtxt("out/trajectory.csv", delimiter=",", names=True)
    assert_close(table["charge"], 5 - table["time"], 1e-9)


def test_a_table_that_no_feature_has_is_refused():
    Path("s.toml").write_text(SCENARIO)
    with pytest.raises(consensim.InputError, match="battery"):
        consensim.Scenario.load("s.toml")
