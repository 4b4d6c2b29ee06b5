"""How large a frame is. A link with a bandwidth must be told."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent.brief import Brief
from agent.cohort import Cohort
from agent.links.effects.bandwidth import BITS_PER_NUMBER, Bandwidth
from agent.links.settings import InLink, effects_on
from agent.usercode import blaming_user_code


def numbers_in_a_frame(briefs: Sequence[Brief]) -> int:
    """Once its sender has heard of all ids."""
    with np.errstate(all="ignore"), blaming_user_code():
        cohort = Cohort([[briefs[0]]])
    return cohort.layout.width(len(briefs))


def with_frame_size(briefs: tuple[Brief, ...]) -> tuple[Brief, ...]:
    if Bandwidth not in effects_on([link for brief in briefs for link in brief.links]):
        return briefs
    bits = float(BITS_PER_NUMBER * numbers_in_a_frame(briefs))

    def told(link: InLink) -> InLink:
        return replace(link, faults={**link.faults, "frame_bits": bits}) if Bandwidth in effects_on([link]) else link

    return tuple(replace(brief, links=tuple(map(told, brief.links))) for brief in briefs)
