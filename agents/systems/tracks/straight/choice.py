"""The answer is the processors' last solution that fits all the bearings best."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorswarm.agents.history import History
from sensorswarm.agents.systems.tracks.params import Params
from sensorswarm.estimation.tracks import fitting, rivals
from sensorswarm.estimation.tracks.calibration import Calibration, Estimate
from sensorswarm.estimation.tracks.fitting import Fit
from sensorswarm.estimation.tracks.scans import Scans
from sensorswarm.estimation.tracks.search import Search


class Answer(NamedTuple):
    """`Findings` explains the fields."""

    winner: str
    converged: bool
    scans: Scans
    fit: Fit
    gate: float
    searched_sigma: float
    estimate: Estimate | None
    starts: int
    support: np.ndarray
    local_error: float
    by_local_error: float


def choose(history: History, names: Sequence[str], scans: Scans, params: Params) -> Answer:
    seeded = params.method == "seeded"
    finals = {name: final for name in names if (final := history.final(name))}
    # A processor that was lost has not written its calibration down.
    finals = {name: final for name, final in finals.items() if "bias" in final} or finals
    sigma = math.radians(np.median([final["sigma"] for final in finals.values()]))
    gate = Search(scans, sigma, None).gate if seeded else fitting.UNGATED
    solutions = {name: _solution(final, scans, gate) for name, final in finals.items()}

    def cost(name: str) -> float:
        corrected, fit, _ = solutions[name]
        if not seeded:
            return fit.error
        return Search(corrected, sigma, None).cost(fit) + float(finals[name].get("penalty", 0))

    winner, local = min(finals, key=cost), min(finals, key=lambda name: finals[name]["error"])
    corrected, fit, estimate = solutions[winner]
    starts, support = finals[winner].get("starts", 0), np.zeros(len(fit.tracks), int)
    if starts:
        support = finals[winner]["support"][_order(finals[winner]["tracks"])]
    if starts and not params.exchange:  # then each other processor's answer is a start of its own
        others = [final["tracks"] for name, final in finals.items() if name != winner]
        starts += len(others)
        support = support + rivals.support(corrected, fit.tracks, others, sigma)
    return Answer(
        winner=winner,
        converged=finals[winner]["converged"],
        scans=corrected,
        fit=fit,
        gate=gate,
        searched_sigma=sigma,
        estimate=estimate,
        starts=starts,
        support=support,
        local_error=finals[local]["error"],
        by_local_error=solutions[local][1].error,
    )


def _order(tracks: np.ndarray) -> np.ndarray:
    """From west to east, as they start."""
    return np.argsort(tracks[:, 0] - tracks[:, 2])


def _solution(
    final: Mapping[str, Any], scans: Scans, gate: float
) -> tuple[Scans, Fit, Estimate | None]:
    tracks, estimate = final["tracks"], None
    order = _order(tracks)
    if "bias" in final:
        scans = Calibration(final["bias"], final["scale"]).correct(scans)
        estimate = Estimate(*(final[key] for key in Estimate._fields))
        estimate = estimate._replace(tracks=tracks[order], covariances=estimate.covariances[order])
    return scans, fitting.assign(scans, tracks[order], gate), estimate
