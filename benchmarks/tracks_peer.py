"""Stone Soup's tracker for unlabelled bearings, as a peer for `tracks`.

Stone Soup's parts are a constant-velocity model, `Cartesian2DToBearing`, an extended Kalman filter
with exact JPDA for one station after another, `MultiMeasurementInitiator` and `KalmanSmoother`.
Our glue triangulates unclaimed bearings for the initiator, deletes tracks that fewer than three
stations see, and runs a second pass backwards from the first one's survivors. That pass recovers
the start of each path, and is the one that is smoothed.

Two other set-ups were tried on seeds below 100. GNN in place of JPDA takes half the time, but
solved 21 of 36 scenes against JPDA's 35, since one wrong choice can leave tracks on false
crossings. Triangulating first and tracking the fixes breaks paths up when bearings are missed.

Stone Soup 1.9.1 has no model of a sensor's bias, so none is estimated. Three or more stations must
report at the same instants: round staggered times to their scan first.
"""

from collections import Counter
from datetime import datetime, timedelta
from itertools import combinations, product

import numpy as np
from scipy.optimize import LinearConstraint, milp
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import SquaredMahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate
from stonesoup.updater.kalman import ExtendedKalmanUpdater

EPOCH = datetime(2000, 1, 1)  # Stone Soup's times are dates
XY = (0, 2)  # the position in the state (x, vx, y, vy)
REACH = 15_000  # metres from a station within which a track may start
JPDA = {"prob_detect": 0.9, "prob_gate": 0.9999, "clutter_spatial_density": 4}  # clutter per radian
CROSSING_GATE, FIX_GATE = 9, 16  # χ², of three bearings to their fix and of a fix to a new track
CONFIRM, PATIENCE = 3, 5  # fixes that confirm a new track, and scans that it may wait for one
WINDOW, HITS = 10, 3  # three stations must each see a track in HITS of its last WINDOW scans
SHORTEST = 10  # scans; shorter tracks are mostly false crossings
REVERSE = np.diag([1.0, -1, 1, -1])  # turns a state round in time


def triangulate(scan, when):
    """Position fixes where three stations' bearings cross, with no bearing used twice."""
    found = []
    for three in combinations(filter(None, scan), 3):
        models = [station[0].measurement_model for station in three]
        at = np.array([model.translation_offset.ravel() for model in models], float)
        trios = list(product(*three))
        angle = np.array([[float(seen.state_vector[0]) for seen in trio] for trio in trios])
        along = np.stack([np.cos(angle), np.sin(angle)], -1)
        across, weight = along[..., ::-1] * [-1, 1], np.ones(angle.shape)
        for _ in range(3):  # least squares, weighted by the ranges of the round before
            covar = np.linalg.pinv(np.einsum("ts,tsi,tsj->tij", weight, across, across))
            fix = np.einsum("tij,ts,tsj,ts->ti", covar, weight, across, (across * at).sum(-1))
            ranges = ((fix[:, None] - at) * along).sum(-1)
            weight = 1 / (models[0].covar()[0, 0] * np.maximum(ranges**2, 1))
        chi2 = (weight * ((fix[:, None] - at) * across).sum(-1) ** 2).sum(-1)
        good = (chi2 < CROSSING_GATE) & ((ranges > 0) & (ranges < REACH)).all(1)
        found += [(chi2[k], trios[k], fix[k], covar[k]) for k in np.flatnonzero(good)]
    if not found:
        return set()
    chi2, trios, fixes, covars = zip(*found, strict=True)
    uses = [[seen in trio for trio in trios] for station in scan for seen in station]
    once = LinearConstraint(np.array(uses, float), ub=1)
    best = milp(np.array(chi2) - CROSSING_GATE, constraints=once, integrality=1, bounds=(0, 1))
    return {
        Detection(fixes[k], when, measurement_model=LinearGaussian(4, XY, covars[k]))
        for k in np.flatnonzero(best.x > 0.5)
    }


def as_update(state, prediction):
    """One scan as one update, since `KalmanSmoother` carries nothing back past a prediction."""
    hypothesis = SingleHypothesis(prediction, None)
    return GaussianStateUpdate(state.state_vector, state.covar, hypothesis, state.timestamp)


def update(tracks, scan, when, associator):
    """Append the scan to each track. Returns which stations saw each, and the spare bearings."""
    predictor, updater = associator.hypothesiser.predictor, associator.hypothesiser.updater
    predictions = {path: predictor.predict(path.state, timestamp=when) for path in tracks}
    working = {path: Track([predictions[path]]) for path in tracks}
    hits, claimed = {path: np.zeros(len(scan), bool) for path in tracks}, Counter()
    for index, station in enumerate(scan):
        if not (station and tracks):
            continue
        associations = associator.associate(set(working.values()), set(station), when)
        for path in tracks:
            likely = [h for h in associations[working[path]] if h.probability > 1e-3]
            states = [updater.update(h) if h else h.prediction for h in likely]
            mean, covar = gm_reduce_single(
                StateVectors([state.state_vector.astype(float) for state in states]),
                np.stack([state.covar for state in states], axis=2),
                np.array([float(h.probability) for h in likely]),
            )
            working[path].append(GaussianState(mean.astype(float), covar.astype(float), when))
            shares = {h.measurement: float(h.probability) for h in likely if h}
            claimed.update(shares)
            hits[path][index] = sum(shares.values()) > 0.5
    for path in tracks:
        path.append(as_update(working[path].state, predictions[path]))
    return hits, [[seen for seen in station if claimed[seen] < 0.5] for station in scan]


def is_lost(hits):
    """Whether the three stations that see a track best have seen too little of it of late."""
    best = np.sort(np.sum(hits[-WINDOW:], axis=0))[-3:] if len(hits) >= WINDOW else None
    return best is not None and (best.min() < HITS or best.mean() < WINDOW / 2)


def follow(scans, starts, motion, speed):
    """One pass over the scans. Returns the tracks that last to the end, and those that do not."""
    predictor, updater = KalmanPredictor(motion), ExtendedKalmanUpdater()
    associator = JPDAwithEHM2(PDAHypothesiser(predictor, updater, **JPDA))
    nearest = DistanceHypothesiser(predictor, updater, SquaredMahalanobis(), FIX_GATE)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0.0, 1, 0, 1]) * speed**2),
        deleter=UpdateTimeStepsDeleter(PATIENCE),
        data_associator=GNNWith2DAssignment(nearest),
        updater=updater,
        min_points=CONFIRM,
    )
    live = [Track([start]) for start in starts]
    history = {path: [] for path in live}
    for when, scan in scans:
        hits, spare = update(live, scan, when, associator)
        for path in live:
            history[path].append(hits[path])
        live = [path for path in live if not is_lost(history[path])]
        for new in initiator.initiate(triangulate(spare, when), when):
            path = Track([GaussianState(new[0].state_vector, new[0].covar, new[0].timestamp)])
            for state in new[1:]:
                updated = isinstance(state, GaussianStateUpdate)
                path.append(as_update(state, state.hypothesis.prediction if updated else state))
            live.append(path)
            history[path] = []
    for path, hits in history.items():  # cut off the end over which a track only coasted
        while hits and hits.pop().sum() < (2 if path in live else 3):
            path.states.pop()
    kept = [path for path in history if len(path) >= SHORTEST]
    return [path for path in kept if path in live], [path for path in kept if path not in live]


def read_scans(bearings, sigma, direction):
    """Each instant with its detections by station, forwards (1) or backwards (-1) in time."""
    time, sensor = direction * np.asarray(bearings["time"], float), np.asarray(bearings["sensor"])
    places = np.column_stack([bearings["x"], bearings["y"]]).astype(float)
    angles = np.radians(90 - np.asarray(bearings["bearing"], float))  # anticlockwise from +x
    noise, names, scans = np.array([[np.radians(sigma) ** 2]]), np.unique(sensor), []
    for instant in np.unique(time):
        when, scan = EPOCH + timedelta(seconds=instant), []
        for name in names:
            rows = np.flatnonzero((time == instant) & (sensor == name))
            scan.append([Detection([Bearing(angles[row])], when) for row in rows])
            if len(rows):
                offset = StateVector(places[rows[0]])
                model = Cartesian2DToBearing(4, XY, noise, translation_offset=offset)
                for seen in scan[-1]:
                    seen.measurement_model = model
        scans.append((when, scan))
    if not any(sum(map(bool, scan)) >= 3 for _, scan in scans):
        raise ValueError("no instant has bearings from three stations: round times to their scan")
    return scans


def track(bearings, sigma=0.5, process_noise=0.02, speed=2.5):
    """The columns of the smoothed paths, from the columns of a table of bearings.

    `sigma` is in degrees, `process_noise` in m²/s³, and `speed` is the sd in m/s of a new target's
    velocity along each axis. The defaults suit boats; 0.1 and 5 suit ships a little better.
    """
    axis = linear.ConstantVelocity(process_noise)
    motion = linear.CombinedLinearGaussianTransitionModel([axis, axis])
    survivors, _ = follow(read_scans(bearings, sigma, 1), [], motion, speed)
    backwards = read_scans(bearings, sigma, -1)
    starts = [  # with twice the sd, since the second pass uses the same bearings again
        GaussianState(REVERSE @ end.mean, 4 * REVERSE @ end.covar @ REVERSE, backwards[0][0])
        for end in survivors
    ]
    lasting, ended = follow(backwards, starts, motion, speed)
    rows = []
    for number, path in enumerate(lasting + ended, 1):
        smoothed = KalmanSmoother(motion).smooth(path)
        states = {(EPOCH - state.timestamp).total_seconds(): state for state in smoothed}
        for time, state in sorted(states.items()):
            rows.append((time, number, *state.mean[XY, 0], *np.sqrt(state.covar[XY, XY])))
    columns = np.array(rows, float).reshape(-1, 6).T
    return dict(zip(("time", "target", "x", "y", "se_x", "se_y"), columns, strict=True))
