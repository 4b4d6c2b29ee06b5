"""motion.gif: the agents moving on their map, with the links between them."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from consensim.features.places import charts as maps
from consensim.reports.geometry import FAINT, INK
from consensim.reports.style import AXIS_LETTERS, TITLE_LETTERS, colours, short, styled
from consensim.results.run_data import RunData

FRAMES = 120
FRAME_MILLISECONDS = 60
LAST_FRAME_MILLISECONDS = 1500
INCHES = (8, 4.5)
DOTS_AN_INCH = 120
MAP_BOX = (0.02, 0.03, 0.96, 0.8)  # these three are in shares of the picture
TITLE_PLACE = (0.03, 0.93)
CLOCK_PLACE = (0.03, 0.865)  # on a line of its own, which no title can reach
GIF_COLOURS = 128


def film_of(result: RunData) -> bytes:
    """It ends once the agents have come to rest."""
    places = maps.places_of(result)
    headings = np.nan_to_num(maps.headings_of(result))
    end = result.times[maps.last_moving_sample(result)]
    samples = np.searchsorted(result.times, np.linspace(0, end, FRAMES)).clip(0, len(places) - 1)
    with styled():
        figure = Figure(figsize=INCHES, dpi=DOTS_AN_INCH)
        canvas = FigureCanvasAgg(figure)
        axes = figure.add_axes(MAP_BOX)
        own_colours = colours(len(result.agents))
        axes.set_prop_cycle(color=own_colours)
        trails = axes.plot(places[:1, :, 0], places[:1, :, 1], linewidth=1.2, alpha=0.6)
        links = LineCollection([], colors=FAINT, linewidths=0.8)
        axes.add_collection(links)
        if result.context.get("bodies") and result.y.shape == places.shape:
            axes.plot(*result.optimum, "*", color=INK, markersize=12)
        dots = axes.scatter(
            places[0][:, 0],
            places[0][:, 1],
            s=min(110, 3000 / len(result.agents)),
            c=own_colours,
            edgecolors="white",
            zorder=4,
        )
        arrows = axes.quiver(
            *places[0].T, *headings[0].T, color=own_colours, scale=28, width=0.004, minlength=0, zorder=3
        )
        maps.frame_the_map(result, axes)
        axes.set_axis_off()
        title = (
            f"{short(result.summary['name'], TITLE_LETTERS)}, under {short(result.summary['algorithm'], AXIS_LETTERS)}"
        )
        figure.text(*TITLE_PLACE, title, size=14)
        clock = figure.text(*CLOCK_PLACE, "", size=12)
        frames = []
        for sample in samples.tolist():
            for agent, trail in enumerate(trails):
                trail.set_data(*places[: sample + 1, agent].T)
            links.set_segments(maps.link_segments(result, sample))
            dots.set_offsets(places[sample])
            arrows.set_offsets(places[sample])
            arrows.set_UVC(*headings[sample].T)
            clock.set_text(f"t = {result.times[sample]:.1f} s    {result.links_present(sample).sum():,} links")
            canvas.draw()  # type: ignore[no-untyped-call]
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
            frames.append(picture.quantize(GIF_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    film = io.BytesIO()
    durations = [FRAME_MILLISECONDS] * (len(frames) - 1) + [LAST_FRAME_MILLISECONDS]
    frames[0].save(film, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return film.getvalue()
