"""The stages of a step, a file each."""

from collections.abc import Sequence

from agent.features import feature_part
from agent.spec import Brief
from agent.stages.absence import LeavingOut
from agent.stages.attack import Attacks
from agent.stages.base import Stage
from agent.stages.bodies import Bodies
from agent.stages.counting import Counting
from agent.stages.crash import Crashes
from agent.stages.distortion import Distortion
from agent.stages.domain import Domain
from agent.stages.motion import Motion
from agent.stages.reach import Reach
from agent.stages.self_delay import LookingBack
from agent.stages.timing import Resting
from agent.stages.trigger import Triggering

# In the order in which they act.
STAGES: tuple[type[Stage], ...] = (
    LeavingOut,
    Reach,
    Attacks,
    Distortion,
    LookingBack,
    Resting,
    Domain,
    Bodies,
    Motion,
    Crashes,
    Triggering,
    Counting,
)


def stages_for(briefs: Sequence[Brief]) -> list[type[Stage]]:
    """The stages of features with a table of their own come last, so they see what the others have done."""
    modules = (feature_part(feature, "stage") for feature in briefs[0].spec.features)
    return [*(stage for stage in STAGES if stage.is_used(briefs)), *(module.STAGE for module in modules if module)]
