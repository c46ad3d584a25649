"""The figures, and parts of figures, that every motion has."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from sensorswarm.agents.toolkit.plotting import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    WIDTH,
    legend,
    panels,
    short,
)
from sensorswarm.estimation.tracks.paths import INSIDE, Paths

from .scene import Scene
from .scoring import Score

MOST_SENSORS = 6  # that get a panel of bearings
MOST_DOTS = 4000  # in each of those panels
_COLOURS = colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2, 17, 19])  # without the greys


def colour(index: int) -> tuple[float, ...]:
    return tuple(_COLOURS[index % len(_COLOURS)])


def time_label(scene: Scene) -> str:
    return "seconds from the start" if scene.bearings.written else "time from the start"


def new_map(scene: Scene, truth: Paths | None) -> tuple[Figure, Axes]:
    """With the sensors and the true paths."""
    figure = Figure((WIDTH, 6), layout="constrained")
    axes, bearings = figure.add_subplot(), scene.bearings
    for index in np.unique(bearings.sensor):
        rows = np.flatnonzero(bearings.sensor == index)
        path = bearings.position[rows[np.argsort(bearings.time[rows])]][:: 1 + len(rows) // 500]
        if np.ptp(path, axis=0).any():
            axes.plot(*path.T, color=GREY, linewidth=0.5, alpha=0.4, label="sensor's path")
        axes.plot(*path[0], "^", color=GREY, label="sensor")
        axes.annotate(
            short(bearings.sensors[index]), path[0], (6, 4), textcoords="offset points", color=GREY
        )
    draw_truth(axes, truth)
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")
    return figure, axes


def draw_truth(axes: Axes, truth: Paths | None) -> None:
    if truth is None:
        return
    for rows in truth.rows():
        axes.plot(
            *truth.position[rows].T,
            color="black",
            linewidth=1,
            linestyle=":",
            marker="+",
            markevery=[0],
            zorder=3,
            label="truth",
        )


def draw_track(axes: Axes, index: int, places: np.ndarray) -> None:
    """With a dot and its number at the start."""
    axes.plot(*places.T, color=colour(index), linewidth=2, marker="o", markevery=[0])
    axes.annotate(
        str(index + 1), places[0], (6, 4), textcoords="offset points", color=colour(index)
    )


def draw_ellipse(axes: Axes, index: int, centre: np.ndarray, P: np.ndarray) -> None:
    """The one that holds the true position with a probability of 95%."""
    if np.isfinite(P).all():
        variances, directions = np.linalg.eigh(P)
        width, height = 2 * np.sqrt(INSIDE * np.abs(variances))
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        shape = Ellipse(tuple(centre), width, height, angle=angle, color=colour(index), alpha=0.25)
        axes.add_artist(shape)


def bearings_figure(scene: Scene, owner: np.ndarray) -> tuple[str, Figure]:
    scans = scene.scans
    sensors = np.unique(scans.sensor)
    figure, all_axes = panels(min(len(sensors), MOST_SENSORS), 1.8)
    time = (scans.time[scans.scan] + 1) * scene.frame.half_span
    for axes, sensor in zip(all_axes, sensors, strict=False):
        rows = np.flatnonzero(scans.sensor[scans.scan] == sensor)
        rows = rows[:: 1 + len(rows) // MOST_DOTS]
        degrees = _unbroken(np.degrees(scans.angle[rows]) % 360)
        size = 9 if len(rows) < 500 else 2
        free = owner[rows] < 0
        if free.any():
            axes.scatter(
                time[rows[free]],
                degrees[free],
                s=size,
                c="#b6bcc6",
                marker="x",
                linewidths=0.7,
                label="no target",
            )
        colours = _COLOURS[owner[rows[~free]] % len(_COLOURS)]
        axes.scatter(time[rows[~free]], degrees[~free], s=size, c=colours, linewidths=0)
        axes.set_title(short(scene.bearings.sensors[sensor]), loc="left", fontsize=10, pad=3)
        axes.set_ylabel("degrees")
    all_axes[-1].set_xlabel(time_label(scene))
    legend(figure, *all_axes)
    cut = f": {MOST_SENSORS} of {len(sensors)} sensors" if len(sensors) > MOST_SENSORS else ""
    return f"Bearings, coloured by target{cut}", figure


def _unbroken(degrees: np.ndarray) -> np.ndarray:
    """Wrap the angles at their widest gap, so that a track that crosses north is not split."""
    order = np.sort(degrees)
    gaps = np.diff(order, append=order[0] + 360)
    return np.where(degrees > order[gaps.argmax()], degrees - 360, degrees)


def gospa_figure(score: Score) -> tuple[str, Figure]:
    match, time = score.match, score.match.time - score.scene.times[0]
    figure, (metric, counts) = panels(2, 1.6, [2, 1])
    metric.plot(time, match.gospa, color=BLUE, label="GOSPA")
    metric.set(ylabel="GOSPA", ylim=(0, None))
    counts.step(time, match.missed, where="mid", color=RED, label="targets missed")
    counts.step(time, match.false, where="mid", color=ORANGE, linestyle="--", label="false tracks")
    counts.set(xlabel=time_label(score.scene), ylabel="count")
    counts.set_ylim(-0.2, max(1, match.missed.max(), match.false.max()) + 0.2)
    counts.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    legend(figure, metric, counts)
    return f"The distance from the true paths, with a cutoff of {match.cutoff:.4g}", figure
