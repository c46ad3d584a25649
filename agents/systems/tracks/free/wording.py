"""What a run with free motion found, in words: the verdict and the warnings."""

import itertools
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
from sensorswarm.errors import count, listing
from sensorswarm.estimation.detection import spans

from .findings import Findings


def in_words(found: Findings) -> list[str]:
    scores, size = found.scores, len(found.rows)
    if not size:
        return ["No target was found."]
    doubtful = int(scores["doubtful"])
    but = f", with {doubtful} in doubt" if doubtful else ""
    if found.unsettled:
        but = ", but the processors disagree"
    lines = [
        f"Found {count(size, 'fixed target' if found.all_say('resting') else 'track')}{but}.",
        f"That explains {1 - scores['unassigned']:.0%} of the {len(found.joined.owner):,} "
        f"bearings, to {math.sqrt(scores['error']):.2g}° (RMS). It took "
        f"{count(len(found.names), 'processor')} {count(found.steps, 'iteration')}.",
    ]
    if found.sensors:
        lines += found.sensors.verdict()
    if (persistence := found.best_informed["persistence"]) > 1:
        lines.append(
            f"The bearings have errors that last, which makes the standard errors at least "
            f"{math.sqrt(persistence):.1f} times as wide."
        )
    if len(found.joined.swaps):
        pairs = {tuple(sorted(pair)): time for *pair, time in found.joined.swaps[::-1].tolist()}
        swaps = [
            f"{a + 1} and {b + 1} at about {found.scene.when(time)}"
            for (a, b), time in sorted(pairs.items())
        ]
        lines.append(f"Some targets come so close that they may have been swapped: {few(swaps)}.")
    if len(found.sequels):
        sequels = [f"{early + 1} and {late + 1}" for early, late in found.sequels]
        lines.append(
            "Some tracks begin where another could have gone on, so they may be one target: "
            f"{few(sequels)}."
        )
    lines += [_life(found, target) for target in range(min(size, MOST_LINES))]
    rest = "The other targets are in result.csv, and all" if size > MOST_LINES else "The"
    return [*lines, f"{rest} paths are in paths.csv."]


def doubts(found: Findings) -> list[str]:
    lines = [*_of_processors(found), *_of_views(found)]
    if found.sensors:
        lines += found.sensors.warnings()
    reasons = {
        "range": "the bearings hardly fix the range of {}",
        "ghost": "only two sensors see {}, so a track may be a ghost: a crossing of bearings to "
        "different targets. A third sensor would tell",
        "brief": "so few bearings show {} that clutter may have lined up by chance",
        "double": "{} stay closer together than the noise resolves. They may be one target that is "
        "reported twice in a scan, as when time stamps are rounded",
        "unconfirmed": "this may be a local minimum: no two searches agree about {}. "
        "Try another seed",
    }
    for word, reason in reasons.items():
        if found.doubts[word].any():
            lines.append(reason.format(named_targets(np.flatnonzero(found.doubts[word]))))
    if found.scores["unassigned"] > 0.5:
        lines.append(MOSTLY_CLUTTER.format("the sensors' positions, params.sigma"))
    elif len(ignored := found.ignored):
        names = listing([f'"{name}"' for name in ignored])
        lines.append(
            f"most bearings of {names} fit no track. Unless they are clutter, check the sensor's "
            "position, clock and compass"
        )
    return lines


def _life(found: Findings, target: int) -> str:
    rows, paths, joined = found.rows[target], found.paths, found.joined
    assert paths.covariance is not None
    ends = []
    for row in (rows.start, rows.stop - 1):
        x, y = map(with_error, paths.position[row], np.sqrt(np.diag(paths.covariance[row])))
        ends.append(f"({x}, {y}) at {found.scene.when(joined.time[row])}")
    return f"Target {target + 1} goes from {ends[0]} to {ends[1]}."


def _of_views(found: Findings) -> list[str]:
    narrow = "the sensors see only a part of the horizon at a time"
    if any(final["resting"] for final in found.finals.values()):
        return [
            f"{narrow}, and fixed targets explain most of the bearings, so targets that move were "
            'not sought. If none moves, params.motion = "static" is more accurate'
        ]
    if found.all_say("glimpsed"):
        return [f"{narrow}, so one target may have several tracks, and a track may be a ghost"]
    return []


def _of_processors(found: Findings) -> list[str]:
    when, finals, lines = found.scene.when, found.finals, []
    if lost := [name for name in found.names if name not in finals]:
        gaps = [f"from {when(a)} to {when(b - 1)}" for a, b in spans(found.joined.unsolved)]
        lines.append(
            f"{listing(lost)} gave no solution, so "
            + (f"there are no paths {few(gaps)}" if gaps else "a target may have several tracks")
        )
    apart = [
        f"{early} and {late}"
        for early, late in itertools.pairwise(found.names if found.exchange else ())
        if early in finals and late in finals
        if late not in finals[early]["heard"] or early not in finals[late]["heard"]
    ]
    at_odds = [when(found.windows[index, 0]) for index in found.at_odds]
    if apart:
        lines.append(
            f"neighbours in time did not hear each other, so their paths are rougher: {few(apart)}"
        )
    if at_odds:
        lines.append(
            f"a compass, a clock or a sensor's position seems to change after about "
            f"{few(at_odds)}, so all tracks are in doubt. Run the parts before and after separately"
        )
    if found.joined.breaks:
        times = few([when(seam) for seam in found.joined.breaks])
        lines.append(
            f"the processors disagree about the tracks at {times}, so a track there may be broken "
            "or wrong. Try fewer params.processors, or another seed"
        )
    if not found.all_say("converged") and not lost:
        lines.append(CUT_OFF)
    return lines
