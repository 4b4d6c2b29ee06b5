"""What the stages share that act by a link's settings."""

from collections.abc import Sequence

from agent.arrays import Array
from agent.links.effects.base import Effect
from agent.links.hold import ZeroOrderHold
from agent.links.schedule import Schedule
from agent.links.settings import effects_on
from agent.spec import Brief
from agent.stages.base import Context, Stage


class LinkStage(Stage):
    """It carries out the effects that it `serves`, whose settings it looks up once for each hold.

    Attributes:
        effects: Those of them that act on some link.
        defaults: The default of each of their settings.
    """

    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return False

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(map(cls.serves, effects_on([link for brief in briefs for link in brief.links])))

    def follow(self, context: Context) -> None:
        super().follow(context)
        links = [link for brief in context.briefs for link in brief.links]
        self.effects = [effect() for effect in effects_on(links) if self.serves(effect)]
        self.defaults = {setting.name: setting.default for effect in self.effects for setting in effect.settings}
        self._schedule = Schedule(links, self.defaults, context.briefs[0].spec.step_size)
        self._hold: ZeroOrderHold | None = None

    def frames_that_count(self, hold: ZeroOrderHold) -> tuple[Array, Array | None]:
        """Gives the numbers and the distances of the frames whose settings apply. By default they are the held ones."""
        return hold.held, hold.lengths.when_sent

    def settings_at(self, step: int, hold: ZeroOrderHold) -> dict[str, Array]:
        """Gives each setting on each link, as (links,)."""
        if hold is not self._hold:
            self._hold = hold
            numbers, distances = self.frames_that_count(hold)
            self._settings = self._schedule.met_by(numbers, self.defaults, distances)
        # A setting that never changes has a single row.
        return {name: rows[min(step - hold.first, len(rows) - 1)] for name, rows in self._settings.items()}
