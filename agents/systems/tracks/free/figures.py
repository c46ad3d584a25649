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
    time_label,
)
from sensorswarm.agents.toolkit.plotting import BLUE, GREY, ORANGE, WIDTH, legend, panels
from sensorswarm.estimation.tracks.paths import Paths

from .findings import Findings

ELLIPSES, MOST_ELLIPSES = 10, 600  # along each path, and in all
MOST_POINTS = 1000  # of each line
MOST_LABELS = 12


def draw(found: Findings, truth: Paths | None) -> Iterator[tuple[str, Figure]]:
    yield _map(found, truth)
    if found.rows:
        yield _errors(found)
    yield bearings_figure(found.scene, found.joined.owner)
    if len(found.names) > 1:
        yield _processors(found)


def _thinned(rows: slice, most: int) -> np.ndarray:
    return np.unique(np.linspace(rows.start, rows.stop - 1, most).astype(int))


def _map(found: Findings, truth: Paths | None) -> tuple[str, Figure]:
    (figure, axes), paths = new_map(found.scene, truth), found.paths
    assert paths.covariance is not None
    for target, rows in enumerate(found.rows):
        draw_track(axes, target, paths.position[_thinned(rows, MOST_POINTS)])
        for row in _thinned(rows, min(ELLIPSES, 1 + MOST_ELLIPSES // len(found.rows))):
            draw_ellipse(axes, target, paths.position[row], paths.covariance[row])
    axes.plot([], [], "o-", color=colour(0), label="path, from its start")
    axes.fill([], [], color=colour(0), alpha=0.25, label="95% ellipse")
    legend(figure, axes)
    return "Sensors and paths", figure


def _errors(found: Findings) -> tuple[str, Figure]:
    (figure, (axes,)), paths = panels(1, 2.6), found.paths
    assert paths.covariance is not None
    errors = np.sqrt(np.trace(paths.covariance, axis1=1, axis2=2))
    for target, rows in enumerate(found.rows):
        shown = _thinned(rows, MOST_POINTS)
        label = str(target + 1) if len(found.rows) <= MOST_LABELS else None
        time = paths.time[shown] - found.scene.times[0]
        axes.plot(time, errors[shown], color=colour(target), linewidth=1.2, label=label)
    axes.set(xlabel=time_label(found.scene), ylabel="standard error of the position")
    axes.set_ylim(0, min(errors.max(), 10 * np.median(errors)) * 1.05)
    legend(figure, axes, columns=MOST_LABELS)
    return "When each target is there, and how well it is known", figure


def _processors(found: Findings) -> tuple[str, Figure]:
    figure = Figure((WIDTH, 1.4 + 0.25 * min(len(found.names), 16)), layout="constrained")
    windows, steps = figure.subplots(1, 2, sharey=True)
    first, last = (found.scene.times[found.windows] - found.scene.times[0]).T
    windows.barh(np.arange(len(first)), last - first, 0.6, first, color=GREY, alpha=0.5)
    windows.set_xlabel(f"its bearings: {time_label(found.scene)}")
    shown = range(0, len(found.names), 1 + (len(found.names) - 1) // 16)
    windows.set_yticks(shown, [found.names[index] for index in shown])
    windows.invert_yaxis()
    _revisions(steps, found)
    legend(figure, steps)
    return "Each processor's window, and when it worked", figure


def _revisions(axes: Axes, found: Findings) -> None:
    kinds = {
        False: (BLUE, "o", "solved or revised"),
        True: (ORANGE, "s", "took a neighbour's tracks"),
    }
    for adopted, (shade, marker, label) in kinds.items():
        if points := [(r.step, r.processor) for r in found.revisions if bool(r.adopted) == adopted]:
            axes.plot(*np.transpose(points), marker, color=shade, markersize=5, label=label)
    axes.set(xlabel="iteration", xlim=(-0.5, found.steps - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
