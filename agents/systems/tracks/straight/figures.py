from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sensorswarm.agents.systems.tracks.drawing import (
    bearings_figure,
    colour,
    draw_ellipse,
    draw_track,
    new_map,
)
from sensorswarm.agents.toolkit.plotting import GREY, legend, panels
from sensorswarm.estimation.tracks.paths import Paths, straight_paths

from .findings import Findings

MOST_PROCESSORS = 20
MOST_WRITTEN = 40  # iterations; with more, adoptions are not numbered


def draw(found: Findings, truth: Paths | None) -> Iterator[tuple[str, Figure]]:
    yield _map(found, truth)
    yield bearings_figure(found.scene, found.fit.owner)
    yield _search(found)


def _map(found: Findings, truth: Paths | None) -> tuple[str, Figure]:
    scene, ends = found.scene, found.scene.times[[0, -1]]
    if found.truth is not None:
        truth = straight_paths(scene.frame.outward(found.truth), ends[0], ends)
    figure, axes = new_map(scene, truth)
    paths = straight_paths(found.tracks, ends[0], ends)
    for index, (rows, P) in enumerate(zip(paths.rows(), found.user_covariances, strict=True)):
        draw_track(axes, index, paths.position[rows])
        draw_ellipse(axes, index, paths.position[rows.start], P[:2, :2])
    what = "start" if scene.moving else "target"
    axes.plot([], [], "o", color=colour(0), label=f"{what}, with its 95% ellipse")
    legend(figure, axes)
    return "Sensors and tracks", figure


def _search(found: Findings) -> tuple[str, Figure]:
    shown = found.progress[:MOST_PROCESSORS]
    alone = len(found.progress) == 1
    heights = [2.4] if alone else [2.4, 0.4 + 0.18 * len(shown)]
    figure, all_axes = panels(len(heights), sum(heights) / len(heights), heights)
    errors = all_axes[0]
    for index, (name, error, _) in enumerate(shown):
        errors.plot(np.maximum(error, 1e-12), ".-", color=colour(index), linewidth=1, label=name)
    errors.axhline(
        np.degrees(found.sigma) ** 2, color=GREY, linestyle="--", linewidth=1, label="noise"
    )
    errors.set(ylabel="E on its own bearings (deg²)", yscale="log")
    errors.set_ylim(errors.get_ylim()[0] / 2, errors.get_ylim()[1] * 2)
    if not alone:
        _adoptions(all_axes[1], found)
    all_axes[-1].set_xlabel("iteration")
    all_axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, errors)
    return "The error" if alone else "Each processor's error, and whose solution it adopted", figure


def _adoptions(axes: Axes, found: Findings) -> None:
    names = [p.processor for p in found.progress]
    shown = found.progress[:MOST_PROCESSORS]
    for row, (name, _, adopted) in enumerate(shown):
        steps = [step for step, source in enumerate(adopted) if source in names]
        axes.plot(steps, [row] * len(steps), ".", color="#d1d5db", markersize=3)
        for step in (step for step in steps if adopted[step] != name):
            source = names.index(adopted[step])
            axes.plot(step, row, "s", color=colour(source), markersize=10, alpha=0.7)
            if len(adopted) <= MOST_WRITTEN:
                axes.text(step, row, str(source + 1), ha="center", va="center", fontsize=7)
    axes.set_yticks(range(len(shown)), names[: len(shown)], fontsize=8)
    axes.set_ylim(len(shown) - 0.4, -0.6)
