"""The delays on a scenario's links. In virtual time they follow from the link model alone."""

import math
from typing import Any

import numpy as np

from agent.link_model import CELLS_PER_BLOCK, FEWEST_STEPS_PER_BLOCK, LinkModel
from agent.links.effects.bandwidth import taken_when_free
from scenarios.setup import RunSetup

MOST_BLOCKS = 64  # that `check` looks at: some four million frames over all links


def link_delays(setup: RunSetup) -> tuple[list[dict[str, Any]], bool]:
    """Each link's least, mean and greatest delay, and whether those are from a sample of its frames.

    They are in seconds, before the rounding to steps, and over the frames that are neither skipped nor lost.
    """
    links = setup.links
    steps = setup.spec.steps
    size = min(steps, max(FEWEST_STEPS_PER_BLOCK, CELLS_PER_BLOCK // len(links)))
    model = LinkModel([setup.brief], size)
    blocks = math.ceil(steps / size)
    stride = 1 if model.needs_order else math.ceil(blocks / MOST_BLOCKS)
    least = np.full(len(links), np.inf)
    greatest, total, count = np.zeros((3, len(links)))
    free_at = np.zeros(len(links), dtype=np.int64)
    for index in range(0, blocks, stride)[:MOST_BLOCKS]:
        frames = model.block(index)
        sent = frames.sent
        if frames.busy_steps is not None:
            sent = taken_when_free(sent, frames.first, frames.busy_steps, free_at)
        arrives = sent & ~frames.lost & (frames.numbers > 0) & (frames.numbers < steps)
        least = np.minimum(least, np.where(arrives, frames.seconds, np.inf).min(axis=0))
        seconds = np.where(arrives, frames.seconds, 0)
        greatest = np.maximum(greatest, seconds.max(axis=0))
        total += seconds.sum(axis=0)
        count += arrives.sum(axis=0)
    mean = np.clip(total / np.maximum(count, 1), least, greatest)  # so that a constant is its own mean
    measured = np.where(count > 0, np.array([least, mean, greatest]), None).T.tolist()  # type: ignore[call-overload]
    delays = [
        {"source": link.source, "target": target, **dict(zip(("least", "mean", "greatest"), own, strict=True))}
        for (link, target), own in zip(links, measured, strict=True)
    ]
    return delays, blocks > MOST_BLOCKS
