"""The gallery's random methods, against closed forms and loops that are written out here."""

import re
from pathlib import Path

import numpy as np
import pytest
from support.expected import ROOT, assert_close, batch

import consensim


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", (ROOT / "docs/gallery.md").read_text(), re.DOTALL):
        Path(name).write_text(text)


def test_minibatches():
    random = np.random.default_rng(0)
    mixing = np.array([[2, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 2]]) / 3

    def gradient(x):
        return 2 * (x - np.array([1, 3, 5, 7]) - random.choice([-1, 1], x.shape))

    plain = tracked = np.zeros((4000, 4))
    tracker = last = gradient(tracked)
    for _ in range(300):
        plain = plain @ mixing - 0.05 * gradient(plain)
        tracked = tracked @ mixing - 0.05 * tracker
        fresh = gradient(tracked)
        tracker, last = tracker @ mixing + fresh - last, fresh
    swept = consensim.sweep("sgd.toml", {"algorithm": ["dgd", "gradient-tracking"]}, seeds=100, workers=1)
    expected = [np.mean((x - 4) ** 2) for x in (plain, tracked)]
    assert swept.array("mean_squared_error_tail_mean").mean(axis=-1) == pytest.approx(expected, rel=0.12)


def test_admm():
    hears = np.roll(np.eye(5), 1, axis=1)
    hears[1, 3] = 1
    hears += hears.T
    weights = np.arange(1, 6)
    x, z = np.zeros(5), np.zeros((5, 5))
    for _ in range(30):
        z = hears * (z + (2 * x[:, None] - z).T) / 2
        x = (2 * weights**2 + z.sum(axis=1)) / (2 * weights + hears.sum(axis=1))
    assert_close(batch("admm.toml", steps=30).x[-1, :, 0], x, 1e-12)


@pytest.mark.slow
def test_privacy():
    consensim.load_plugin("private.py")
    swept = consensim.sweep("private.toml", seeds=1000, metrics="mean_squared_error", workers=1)
    assert swept.array("mean_squared_error").mean() == pytest.approx(2 / (5 * (1 - 0.5**2)), rel=0.15)
    assert swept.summary["over_seeds"][0]["estimate"] == "scattered"


def test_gossip():
    swept = consensim.sweep("gossip.toml", seeds=1000, steps=5, workers=1)
    assert swept.array("mean_squared_error").mean() == pytest.approx(2 * 0.7875**5, rel=0.08)


def test_online_optimisation():
    x, rates = np.zeros(5), []
    for step in range(1001):
        centres = np.arange(1, 6) + 3 * np.sin(0.01 * step)
        rates.append(5 * np.mean((x - centres.mean()) ** 2))
        x = (x + np.roll(x, 1) + np.roll(x, -1)) / 3 - 0.05 * 2 * (x - centres)
    regret = batch("online.toml", {"algorithm.alpha": 0.05}).metrics["regret"][-1]
    assert regret == pytest.approx(np.trapezoid(rates, dx=0.01), rel=1e-9)
