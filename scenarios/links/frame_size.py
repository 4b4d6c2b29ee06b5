"""How large a frame is. A link with a bandwidth must be told."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent.brief import Brief
from agent.cohort import Cohort
from agent.cohort.sender import counts_numbers
from agent.links.effects.bandwidth import BITS_PER_NUMBER, Bandwidth
from agent.links.settings import InLink, effects_on
from agent.usercode import blaming_user_code


def numbers_in_a_frame(briefs: Sequence[Brief]) -> int:
    """Once its sender has heard of all ids."""
    return trial_cohort(briefs).layout.numbers(len(briefs))


def trial_cohort(briefs: Sequence[Brief]) -> Cohort:
    """Of the first agent at its start, to see how it lays out its frames."""
    with np.errstate(all="ignore"), blaming_user_code():
        return Cohort([[briefs[0]]])


def bits_in_a_frame(briefs: Sequence[Brief]) -> float:
    """An algorithm that counts its own numbers is taken at its first frame."""
    cohort = trial_cohort(briefs)
    if cohort.sender and counts_numbers(briefs[0]):
        return float(cohort.sender.bits.item())
    return float(BITS_PER_NUMBER * cohort.layout.numbers(len(briefs)))


def with_frame_size(briefs: tuple[Brief, ...]) -> tuple[Brief, ...]:
    if Bandwidth not in effects_on([link for brief in briefs for link in brief.links]):
        return briefs
    bits = bits_in_a_frame(briefs)

    def told(link: InLink) -> InLink:
        return replace(link, faults={**link.faults, "frame_bits": bits}) if Bandwidth in effects_on([link]) else link

    return tuple(replace(brief, links=tuple(map(told, brief.links))) for brief in briefs)
