"""The exchanges of free motion, from solutions that are wrong in a known way."""

import numpy as np
import pytest
from support.boats import boats

from sensorswarm.estimation.tracks.free.births import tracks_along
from sensorswarm.estimation.tracks.free.exchanges import exchange, rivals
from sensorswarm.estimation.tracks.free.model import NONE, Model, Tracks
from sensorswarm.estimation.tracks.free.sensors import first_guess
from sensorswarm.estimation.tracks.free.smoother import fit
from sensorswarm.estimation.tracks.free.window import Window
from sensorswarm.estimation.tracks.scans import Frame, Scans

TIMES = 30


def true_tracks(seed, **scene):
    """The model of one window over the whole scene, and the tracks along the true paths."""
    bearings, truth = boats(seed, scans=TIMES, period=40, **scene)
    places = np.column_stack([bearings["x"], bearings["y"]])
    frame, sensors = (
        Frame.of(bearings["time"], places),
        np.unique(bearings["sensor"], return_inverse=True)[1],
    )
    scans, _ = Scans.of(bearings["time"], sensors, places, bearings["bearing"], frame, True)
    window = Window(scans, np.linspace(-1, 1, TIMES), 3, duration=2, true_compasses=True)
    model = Model(window, first_guess(window, np.radians(0.5)))
    paths = np.column_stack([truth["x"], truth["y"]]).reshape(TIMES, -1, 2).swapaxes(0, 1)
    lives = np.tile(window.knots[[0, -1]], (len(paths), 1))
    return model, tracks_along(model, (paths - frame.origin) / frame.length, lives)


def test_a_track_that_is_broken_in_two_is_joined():
    model, true = true_tracks(0, count=1, misses=0.3)
    late = model.window.scans.time > model.window.knots[TIMES // 2]
    halves = Tracks.together([true, true])._replace(seen=np.where([late, ~late], true.seen, NONE))
    joined = exchange(model, fit(model, halves), np.random.default_rng(0))
    assert sorted(joined.hits) == [0, true.hits[0]]


def test_a_rival_takes_up_the_free_bearings_that_lie_along_it():
    model, true = true_tracks(0, count=2)
    thinned = true._replace(seen=np.where(np.arange(true.seen.shape[1]) % 4, true.seen, NONE))
    thinned = fit(model, thinned)
    found = rivals(model, thinned, np.random.default_rng(0))
    assert found.gain.max() == pytest.approx(true.total - thinned.total, rel=0.05)


def test_exchanges_give_no_bearing_to_two_tracks():
    model, true = true_tracks(0, count=1)
    quarters = np.arange(true.seen.shape[1]) * 4 // true.seen.shape[1] == np.arange(4)[:, None]
    half = np.arange(true.seen.shape[1]) % 2 == 0
    pieces = Tracks.together([true] * 4)._replace(seen=np.where(quarters & half, true.seen, NONE))
    found = exchange(model, fit(model, pieces), np.random.default_rng(0))
    taken = found.seen[found.seen != NONE]
    assert len(taken) == len(set(taken)) > pieces.hits.sum()
