"""What a run found, in words: the verdict and the warnings."""

import math

import numpy as np

from sensorswarm.agents.systems.tracks.phrases import (
    CUT_OFF,
    MOST_LINES,
    MOSTLY_CLUTTER,
    few,
    named_targets,
    with_error,
)
from sensorswarm.errors import count
from sensorswarm.estimation.tracks import quality
from sensorswarm.estimation.tracks.causes import Cause

from .findings import Findings

VAGUE = 0.3  # a track's standard error over its range, at which it means little


def in_words(found: Findings) -> list[str]:
    scores, moving = found.scores, found.scans.moving
    if not scores["targets"]:
        return [f"No target was found{f': {_cause(found)}' if found.causes else ''}."]
    things = count(len(found.tracks), "track" if moving else "fixed target")
    lines = [
        f"Found {things}{_but(found)}.",
        f"That explains {1 - scores['unassigned']:.0%} of the {len(found.fit.owner):,} bearings, "
        f"to {math.sqrt(scores['error']):.2g}° (RMS). This is {found.winner}'s solution, "
        f"after {count(len(found.progress[0].error), 'iteration')}.",
    ]
    if found.truth is not None:
        lines.append(
            f"Against the {count(len(found.truth), 'true target')}, the RMS position error is "
            f"{scores['rmse']:.3g}; the Cramér-Rao bound is {scores['bound']:.3g}."
        )
    if found.sensors:
        lines += found.sensors.verdict()
    if found.estimate and found.estimate.lasting:
        lines.append(
            f"Errors that last make up {found.estimate.lasting:.0%} of the noise's variance, and "
            "the standard errors allow for them."
        )
    rows = zip(found.tracks[:MOST_LINES], found.standard_errors, strict=False)
    for number, (track, errors) in enumerate(rows, 1):
        x, y, vx, vy = map(with_error, track, errors)
        where = (
            f"starts at ({x}, {y}), with velocity ({vx}, {vy})" if moving else f"is at ({x}, {y})"
        )
        lines.append(f"Target {number} {where}.")
    if len(found.tracks) > MOST_LINES:
        lines.append("The others are in result.csv.")
    return lines


def doubts(found: Findings) -> list[str]:
    scans, lines = found.scans, []
    if found.causes or found.stubborn:
        lines.append(_cause(found))
    elif found.doubtful.any():
        lines.append(
            f"this may be a local minimum: the residuals or misses of "
            f"{named_targets(np.flatnonzero(found.doubtful))} are too large for noise of "
            f"{math.degrees(found.sigma):.2g}°. Check params.sigma, params.targets and "
            "params.motion, or try another seed"
        )
    elif found.disputed.any():
        lines.append(
            f"this may be a local minimum: the search's {found.starts} fresh starts "
            f"disagree about {named_targets(np.flatnonzero(found.disputed))}. "
            "Raise params.processors, or try another seed"
        )
    if found.sensors:
        lines += found.sensors.warnings()
    ranges = np.hypot(*scans.offsets(found.fit.tracks)).mean(axis=1)
    if (vague := ~(quality.spread(scans, found.covariances) < VAGUE * ranges)).any():
        lines.append(f"the bearings hardly fix the range of {named_targets(np.flatnonzero(vague))}")
    if not scans.moving and len(np.unique(scans.position, axis=0)) == 2 and len(found.tracks) > 1:
        lines.append("from two fixed places, fixed targets cannot be told from ghosts")
    if found.scores["unassigned"] > 0.5 and not found.causes:
        lines.append(MOSTLY_CLUTTER.format("params.targets, params.sigma and params.motion"))
    if found.sigma_learnt and max(found.fit.hits, default=len(scans.time)) <= 2 * scans.unknowns:
        lines.append("there are too few bearings to estimate the noise. Set params.sigma")
    if not found.converged:
        lines.append(CUT_OFF)
    return lines


def _but(found: Findings) -> str:
    """The end of the headline."""
    if found.causes or found.stubborn:
        return f", but {_cause(found)}"
    return ", but they may be a local minimum" if found.scores["doubtful"] else ""


def _cause(found: Findings) -> str:
    """What is wrong, and which key to set."""
    if not found.causes:
        return (
            f"the model fits {named_targets(np.flatnonzero(found.doubtful))} poorly, wherever the "
            'search starts. If targets turn, or come and go, set params.motion = "free"'
        )
    causes, first = found.causes, found.causes[0]
    match first.kind:
        case "turn" | "life":
            model = "straight lines" if found.scans.moving else "lasting targets"
            events = few([_event(found, cause) for cause in causes])
            return f'{model} do not fit: {events}. Set params.motion = "free"'
        case "moving":
            verb = "move" if len(first.subjects) > 1 else "moves"
            who = (
                named_targets(first.subjects)
                if first.subjects
                else "the bearings show a target that"
            )
            return f'fixed targets do not fit: {who} {verb}. Set params.motion = "linear"'
        case "compass":
            keys = ["params.calibrate = true"] * (not found.params.calibrate)
            keys += ['params.method = "seeded"'] * (found.params.method != "seeded")
            readings = few([_reading(found, cause) for cause in causes])
            remedy = f"Set {' and '.join(keys)}" if keys else "Run it again"
            return f"a compass is off, which moves every target: {readings}. {remedy}"
        case "count":
            return (
                f"{count(int(first.values[0]), 'target')} would fit better than "
                f"{found.params.targets}. Change params.targets, or leave it out"
            )
        case "noise":
            noise = f"the noise is about {math.degrees(first.values[0]):.2g}°"
            return f"{noise}, not {math.degrees(found.sigma):.2g}°. Change params.sigma"
        case "unseen":
            return (
                f"many scans have no bearing of {named_targets(first.subjects)}, as when a "
                "target is hidden or out of range. If targets come and go, set "
                'params.motion = "free"'
            )


def _event(found: Findings, cause: Cause) -> str:
    target, times = named_targets(cause.subjects), [_when(found, time) for time in cause.values]
    if cause.kind == "turn":
        when = f"at about {times[0]}" if times else "again and again"
        return f"{target} turns or changes speed {when}"
    return f"{target} is seen only from about {times[0]} to {times[1]}"


def _reading(found: Findings, cause: Cause) -> str:
    name, (bias, error) = found.scene.bearings.sensors[cause.subjects[0]], np.degrees(cause.values)
    return (
        f'sensor "{name}" reads {abs(bias):.1f}° ± {error:.1f}° too {"high" if bias > 0 else "low"}'
    )


def _when(found: Findings, time: float) -> str:
    """The input's nearest time, as it is written there."""
    scene, frame = found.scene, found.scene.frame
    return scene.when(
        int(np.abs(scene.times - frame.first - (time + 1) * frame.half_span).argmin())
    )
