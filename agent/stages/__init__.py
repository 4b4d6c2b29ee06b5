"""The stages of a step, a file each."""

from collections.abc import Sequence

from agent.spec import Brief
from agent.stages.absence import Absence
from agent.stages.attack import Attacks
from agent.stages.base import Stage
from agent.stages.bodies import Bodies
from agent.stages.counting import Counting
from agent.stages.crash import Crashes
from agent.stages.distortion import Distortion
from agent.stages.domain import Domain
from agent.stages.motion import Motion
from agent.stages.reach import Reach
from agent.stages.self_delay import SelfDelay
from agent.stages.timing import Timing
from agent.stages.trigger import Triggering

# In the order in which they act.
STAGES: tuple[type[Stage], ...] = (
    Absence,
    Reach,
    Attacks,
    Distortion,
    SelfDelay,
    Timing,
    Domain,
    Bodies,
    Motion,
    Crashes,
    Triggering,
    Counting,
)


def stages_for(briefs: Sequence[Brief]) -> list[type[Stage]]:
    return [stage for stage in STAGES if stage.is_used(briefs)]
