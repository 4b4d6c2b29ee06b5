"""Noise, quantisation, and whatever else an effect does to the numbers in a frame."""

import numpy as np

from agent.algorithms.inbox import Received
from agent.frames_in_place import as_array
from agent.link_model import link_streams
from agent.links.effects.base import Effect
from agent.links.transmissions import HeldFrames
from agent.stages.base import Context, Moment
from agent.stages.on_links import LinkStage


class Distortion(LinkStage):
    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return effect.distorts

    def follow(self, context: Context) -> None:
        super().follow(context)
        self._streams = link_streams(context.briefs)

    def receive(self, received: Received, now: Moment) -> Received:
        held = received.hold.held[now.step - received.hold.first]
        met = self.settings_at(now.step, received.hold)
        is_spared = held <= 0  # frame 0 is exchanged before the start
        settings = {name: np.where(is_spared, self.defaults[name], met[name])[:, None] for name in met}
        held_frames = HeldFrames(held, settings, self._streams)

        frames = as_array(received.frames).copy()
        by_link = frames.reshape(-1, frames.shape[-1])
        columns = self.context.layout.distortable_columns
        numbers = by_link[:, columns]
        for effect in self.effects:
            numbers = effect.distort(numbers, held_frames)
        by_link[:, columns] = numbers
        return received._replace(frames=frames)
