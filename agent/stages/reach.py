"""Links that come and go as agents move. Each frame is marked with its sender's place, out of the algorithm's sight."""

from collections.abc import Sequence

from agent.algorithms.inbox import Received
from agent.spec import Brief
from agent.stages.base import Moment, Stage


class Reach(Stage):
    marks_frames = True

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return briefs[0].spec.links_move

    def receive(self, received: Received, now: Moment) -> Received:
        in_range = received.hold.lengths.in_range
        if in_range is None or not self.context.algorithm.sees_absence:
            return received
        return received._replace(weights=received.weights * in_range.reshape(received.weights.shape))
