"""The mathematics of free motion, against FilterPy and against cases worked by hand."""

import itertools

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from support.boats import boats

from sensorswarm.estimation.tracks.compass import estimate_biases
from sensorswarm.estimation.tracks.free import motion, sharing, smoother
from sensorswarm.estimation.tracks.free.layout import Layout
from sensorswarm.estimation.tracks.free.model import NONE, Model, Sensors, Tracks
from sensorswarm.estimation.tracks.free.smoother import fit, linearise, posterior, smoothed
from sensorswarm.estimation.tracks.free.window import Window
from sensorswarm.estimation.tracks.paths import Paths, match
from sensorswarm.estimation.tracks.scans import Frame, Scans

SIGMA = np.radians(0.5)
SENSORS = Sensors(np.zeros(6), np.full(3, SIGMA), np.full(3, 0.9), np.ones(3))


def scans_of(columns):
    positions = np.column_stack([columns["x"], columns["y"]])
    sensors = np.unique(columns["sensor"], return_inverse=True)[1]
    frame = Frame.of(columns["time"], positions)
    return Scans.of(columns["time"], sensors, positions, columns["bearing"], frame, True)[0]


def one_boat(window, level=motion.AGILE):
    """The model, and the track that has every bearing."""
    model, start = Model(window, SENSORS), np.tile([0.0, 2.0], (1, len(window.knots), 1))
    track = Tracks.along(start, window)._replace(seen=np.arange(len(window.scans.time))[None])
    for _ in range(12):
        track = fit(model, track, levels=[level])._replace(motion=motion.smooth(level, 1))
    linear = linearise(model, track)
    return model, track._replace(path=track.path + posterior(model, linear, track.motion).step)


def test_a_path_its_covariance_and_its_evidence_are_those_of_a_kalman_smoother(monkeypatch):
    scans = Layout.of(scans_of(boats(0, count=1, scans=20, wander=1)[0])).scans
    window = Window(scans, np.unique(scans.time), 3, scans.time[-1])
    model, track = one_boat(window)
    monkeypatch.setattr(smoother, "USUAL_RANGE", linearise(model, track).range[0])
    linear = linearise(model, track)._replace(middle=np.array([0]))  # the prior, at the start
    own = posterior(model, linear, track.motion)

    h, distance = np.diff(window.knots)[0], linear.range[0]
    kf = KalmanFilter(4, 3)
    kf.x = np.append(track.path[0, 0], [0, 0])
    kf.P = np.diag(np.repeat([distance, motion.SPEED * distance], 2) ** 2)
    kf.F, kf.R = np.kron([[1, h], [0, 1]], np.eye(2)), SIGMA**2 * np.eye(3)
    kf.Q = np.diag([0, 0, 1, 1]) * h * (motion.LEVELS[motion.AGILE] * SIGMA * distance) ** 2
    states, evidence = [], 0
    for knot, place in enumerate(track.path[0]):
        if knot:
            kf.predict()
        east, north = (place - scans.position[:3]).T
        H = np.column_stack([north, -east, 0 * east, 0 * east]) / (east**2 + north**2)[:, None]
        residual = scans.angle[3 * knot : 3 * knot + 3] - np.arctan2(east, north)
        kf.update(residual + H[:, :2] @ place, H=H)
        states.append((kf.x.copy(), kf.P.copy()))
        evidence += kf.log_likelihood
    x, P, *_ = kf.rts_smoother(*map(np.array, zip(*states, strict=True)))
    assert (track.path + own.step)[0] == pytest.approx(x[:, :2], abs=1e-7)
    assert own.covariances(np.eye(len(x)))[0] == pytest.approx(P[:, :2, :2], rel=1e-4)
    halfway = np.kron([[1, h / 2]], np.eye(2))
    between = own.covariances((np.eye(len(x))[1:] + np.eye(len(x))[:-1]) / 2)[0]
    assert between == pytest.approx(halfway @ P[:-1] @ halfway.T, rel=1e-4)
    assert own.evidence[0] == pytest.approx(evidence, abs=1e-4)


def test_a_window_with_its_neighbours_stubs_has_the_path_of_one_smoother_over_all():
    layout = Layout.of(scans_of(boats(1, count=1, wander=1)[0]))
    whole, reference = one_boat(Window(layout.scans, layout.knots, 3, layout.knots[-1]))
    halves = np.diff(layout.bounds)
    early = sharing.stubs(*one_boat(layout.window(0)), halves[0], sharing.LATE)
    late = sharing.stubs(*one_boat(layout.window(2)), halves[2], sharing.EARLY)
    alone, track = one_boat(layout.window(1))
    joined = smoothed(
        Model(alone.window, SENSORS, (early, late)), track._replace(links=np.zeros((1, 2), int))
    )
    knots = slice(layout.bounds[1], layout.bounds[3] + 1)
    errors = np.sqrt(np.diag(smoothed(whole, reference).corner(slice(None))[0])).reshape(-1, 2)[
        knots
    ]
    assert np.abs((track.path - reference.path[:, knots]) / errors).max() > 1
    assert np.abs((track.path + joined.step - reference.path[:, knots]) / errors).max() < 0.1
    assert np.sqrt(np.diag(joined.corner(slice(None))[0])) == pytest.approx(
        errors.ravel(), rel=0.05
    )
    assert np.all(track.links == NONE)


@pytest.mark.parametrize("scans", [24, 61, 600])
@pytest.mark.parametrize("staggered", [False, True])
def test_windows_cover_the_log_and_none_holds_all_of_it(scans, staggered):
    layout = Layout.of(scans_of(boats(0, count=1, scans=scans, staggered=staggered)[0]))
    held = np.array([layout.holds(index) for index in range(layout.windows)])
    assert set(held.sum(axis=0)) == {1, 2}
    assert held.mean(axis=1).max() < (0.65 if scans < 100 else 0.1)
    assert all((a & b).any() for a, b in itertools.pairwise(held))


def paths_of(*routes):
    """Each route is a dict of x by time."""
    rows = np.array([(t, k, x) for k, route in enumerate(routes) for t, x in route.items()], float)
    position = np.column_stack([rows[:, 2], 0 * rows[:, 2]])
    return Paths(
        rows[:, 0], rows[:, 1].astype(int), position, None, np.tile(np.eye(2), (len(rows), 1, 1))
    )


def test_gospa_switches_and_coverage_of_a_case_worked_by_hand():
    truth = paths_of({0: 0, 3: 0}, {0: 100, 3: 100})
    tracks = paths_of({0: 1, 1: 3}, {2: 0, 3: 0}, {0: 100, 2: 100}, {1: 50})
    found = match(tracks, truth, np.arange(4.0), cutoff=10)
    assert found.gospa**2 == pytest.approx([1, 9 + 50, 0, 50])
    assert (found.missed.tolist(), found.false.tolist()) == ([0, 0, 0, 1], [0, 1, 0, 0])
    assert (found.switches, found.followed, found.paired, found.inside) == (1, 0, 7, 6)


def test_a_target_keeps_its_track_while_another_passes_closer():
    tracks = paths_of({0: 2, 2: 2}, {0: 9, 1: 0, 2: 9})
    assert match(tracks, paths_of({0: 0, 2: 0}), np.arange(3.0), cutoff=10).switches == 0


def test_a_bias_that_any_compass_may_have_is_given_to_one_and_doubted_for_all():
    seen = np.array([1.0, 1.1, -0.9])  # the one combination of the biases that shows
    information = np.outer(seen, seen) / np.radians(0.02) ** 2
    found = estimate_biases(information, information @ np.radians([5, 0, 0]))
    assert np.sum(np.abs(found.value) > np.radians(0.1)) == 1
    assert np.degrees(seen @ found.value) == pytest.approx(5, abs=0.02)
    assert np.all(found.standard_errors > np.radians(2))
