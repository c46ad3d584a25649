import numpy as np
import pytest
from support.helpers import both_ways, simulate

from sensorswarm.agents.runtime.draws import uniform, uniforms
from sensorswarm.estimation.detection import spans

EVERY_KIND = [
    {"kind": "dropout", "rate": 0.1, "burst": 3},
    {"kind": "bias", "agents": ["s1"], "size": 2, "start": 40, "stop": 60},
    {"kind": "drift", "agents": ["s2"], "size": 0.1, "start": 50, "stop": 90},
    {"kind": "scale", "agents": ["s3"], "size": 1.2, "start": 100},
    {"kind": "noise", "agents": ["s4"], "size": 0.5, "start": 70},
    {"kind": "spike", "size": 5, "rate": 0.01},
    {"kind": "stuck", "agents": ["s5"], "start": 30, "stop": 120},
    {"kind": "loss", "rate": 0.1},
    {"kind": "loss", "rate": 0.3, "burst": 4, "agents": ["s6"], "start": 20},
    {"kind": "delay", "steps": [0, 2], "links": [["s1", "s2"]]},
    {"kind": "duplicate", "rate": 0.2},
    {"kind": "corrupt", "rate": 0.05},
    {"kind": "partition", "groups": [["s1", "s2", "s3"]], "start": 80, "stop": 100},
    {"kind": "switch", "topology": "star", "start": 110, "stop": 130},
]


def within_chance(observed, rate, trials):
    return abs(observed - rate) < 4 * np.sqrt(rate * (1 - rate) / trials)


def heard(done, by, sender, round=0):
    """What `by` heard of `sender` in each step: [step, round, age], or None."""
    return [output["heard"][round].get(sender) for output in done.history.outputs(by)]


def arrived(done, by, sender, round=0):
    return np.array([message is not None for message in heard(done, by, sender, round)])


def witnesses(*faults, steps=10, agents=2, rounds=1, **network):
    network = network or {"topology": "full", "agents": agents}
    params = {"settings": {"rounds": rounds}}
    return simulate("Witnesses", steps=steps, network=network, faults=list(faults), params=params)


def read(*faults, steps=8):
    """The first sensor's two channels as its agent got them. Without faults both count 1, 2, …"""
    data = np.broadcast_to(np.arange(1.0, steps + 1)[:, None, None], (steps, 2, 2))
    return simulate("Echoes", data, faults=list(faults)).history.series("s1", "reading")


def test_swarm_and_simulator_agree_under_every_kind_of_fault_in_either_order():
    done = both_ways("monitor", steps=150, network={"agents": 6}, faults=EVERY_KIND)
    traffic = done.summary["traffic"]
    assert min(traffic.values()) > 0
    assert traffic["rejected"] <= traffic["corrupted"]
    plain, backwards = (
        simulate("monitor", steps=150, network={"agents": 6}, faults=faults)
        for faults in ([], EVERY_KIND[::-1])
    )
    assert plain.digest != done.digest == backwards.digest


def test_adding_a_fault_leaves_the_other_faults_and_the_noise_alone():
    loss = {"kind": "loss", "rate": 0.4}
    alone = witnesses(loss, steps=200)
    joined = witnesses({"kind": "duplicate", "rate": 0.5}, loss, steps=200)
    assert alone.digest == joined.digest
    assert min(joined.summary["traffic"][key] for key in ("lost", "duplicated")) > 0
    plain, lossy = (simulate("monitor", steps=30, faults=faults) for faults in ([], [loss]))
    np.testing.assert_array_equal(plain.history.readings("s1"), lossy.history.readings("s1"))


@pytest.mark.parametrize(
    ("kind", "counter", "drops"),
    [("loss", "lost", True), ("corrupt", "rejected", True), ("duplicate", "duplicated", False)],
)
def test_link_faults_strike_at_their_rate_in_real_processes(kind, counter, drops):
    faults = [{"kind": kind, "rate": 0.2}]
    done = both_ways("average", steps=400, network={"agents": 4}, faults=faults)
    struck = done.summary["traffic"][counter]
    assert within_chance(struck / done.messages.sent, 0.2, done.messages.sent)
    assert done.messages.dropped == (struck if drops else 0)


def test_losses_are_independent_between_rounds_and_directions():
    done = witnesses({"kind": "loss", "rate": 0.5}, steps=2000, rounds=2)
    first = arrived(done, "a1", "a2")
    for other in (arrived(done, "a1", "a2", round=1), arrived(done, "a2", "a1")):
        assert within_chance(np.mean(first & other), 0.25, 2000)


def test_bursts_have_their_rate_and_mean_length():
    lost = ~arrived(witnesses({"kind": "loss", "rate": 0.3, "burst": 5}, steps=6000), "a1", "a2")
    assert lost.mean() == pytest.approx(0.3, abs=0.05)
    assert np.mean([stop - start for start, stop in spans(lost)]) == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize(
    ("target", "cut"),
    [
        ({"links": [["a1", "a2"]]}, {("a1", "a2"), ("a2", "a1")}),
        ({"links": [["a1", "a2"]], "directed": True}, {("a1", "a2")}),
        ({"agents": ["a3"]}, {("a3", "a1"), ("a3", "a2"), ("a1", "a3"), ("a2", "a3")}),
        ({"agents": ["a3"], "directed": True}, {("a3", "a1"), ("a3", "a2")}),
        (
            {"kind": "partition", "groups": [["a1"]]},
            {("a1", "a2"), ("a1", "a3"), ("a2", "a1"), ("a3", "a1")},
        ),
    ],
)
def test_a_link_fault_keeps_to_its_links_and_steps(target, cut):
    done = witnesses({"kind": "loss", "start": 2, "stop": 4} | target, steps=5, agents=3)
    names = done.history.agents
    for sender, receiver in ((s, r) for s in names for r in names if s != r):
        expected = [1, 1, 0, 0, 1] if (sender, receiver) in cut else [1] * 5
        assert arrived(done, receiver, sender).tolist() == expected


def test_a_delayed_message_arrives_in_the_same_round_and_shows_its_age():
    done = witnesses({"kind": "delay", "steps": 2}, steps=4, rounds=2)
    assert heard(done, "a1", "a2", round=1) == [None, None, [0, 1, 2], [1, 1, 2]]
    assert done.messages == (16, 8, 8)


def test_of_two_messages_due_together_the_newest_wins():
    done = witnesses({"kind": "delay", "steps": 1, "stop": 1}, steps=3)
    assert heard(done, "a1", "a2") == [None, [1, 0, 0], [2, 0, 0]]


def test_overlapping_delays_add_up():
    done = witnesses({"kind": "delay", "steps": 1}, {"kind": "delay", "steps": 2}, steps=4)
    assert heard(done, "a1", "a2") == [None, None, None, [0, 0, 3]]


def test_a_range_of_delays_is_used_in_full():
    done = witnesses({"kind": "delay", "steps": [1, 3]}, steps=200)
    assert {message[2] for message in heard(done, "a1", "a2") if message} == {1, 2, 3}


def test_a_switch_holds_from_start_to_stop():
    switch = {"kind": "switch", "edges": [["a1", "a3"]], "start": 1, "stop": 3}
    done = witnesses(switch, steps=4, topology="line", agents=3)
    assert done.history.modes.tolist() == [0, 1, 1, 0]
    assert arrived(done, "a1", "a3").tolist() == [0, 1, 1, 0]
    assert arrived(done, "a1", "a2").tolist() == [1, 0, 0, 1]


def test_markov_switching_follows_its_transition_matrix():
    transition = [[0.9, 0.1], [0.4, 0.6]]
    done = witnesses(steps=3000, modes=[[[0, 1], [0, 0]], [[0, 0], [1, 0]]], transition=transition)
    modes = done.history.modes
    for mode in (0, 1):
        following = modes[1:][modes[:-1] == mode]
        assert within_chance(following.mean(), transition[mode][1], len(following))
    np.testing.assert_array_equal(done.history.series("a2", "mode"), modes)
    np.testing.assert_array_equal(arrived(done, "a1", "a2"), modes == 0)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "bias", "size": 10}, [13, 14, 15]),
        ({"kind": "drift", "size": 10}, [13, 24, 35]),
        ({"kind": "scale", "size": 2}, [6, 8, 10]),
        ({"kind": "spike", "size": -10}, [-7, 4, 5]),
        ({"kind": "stuck"}, [3, 3, 3]),
        ({"kind": "dropout"}, [np.nan] * 3),
    ],
)
def test_a_sensor_fault_alters_its_channel_from_start_to_stop(fault, expected):
    readings = read(fault | {"start": 2, "stop": 5, "channels": ["c2"]})
    np.testing.assert_array_equal(readings[:, 1], [1, 2, *expected, 6, 7, 8])
    np.testing.assert_array_equal(readings[:, 0], np.arange(1, 9))


def test_overlapping_sensor_faults_scale_then_shift_then_stick():
    faults = (
        {"kind": "stuck", "start": 1},
        {"kind": "bias", "size": 10},
        {"kind": "scale", "size": 2},
    )
    assert read(*faults, steps=3)[:, 0].tolist() == [12, 14, 14]


def test_random_sensor_faults_match_their_schedule():
    clean = np.arange(1.0, 4001)[:, None]
    dropped = np.isnan(read({"kind": "dropout", "rate": 0.25}, steps=4000))
    assert within_chance(dropped.mean(), 0.25, 4000)
    spikes = read({"kind": "spike", "size": 9, "rate": 0.1}, steps=4000) - clean
    assert set(spikes.flat) == {0, 9}
    assert within_chance(spikes.mean() / 9, 0.1, 4000)
    noise = read({"kind": "noise", "size": 2}, steps=4000) - clean
    np.testing.assert_allclose(np.cov(noise.T), 4 * np.eye(2), atol=0.35)


def test_a_sensor_fault_acts_on_the_keys_of_a_dict_reading():
    done = simulate("Loop", steps=2, faults=[{"kind": "bias", "size": 1, "channels": ["x"]}])
    assert done.history.readings("sensor", "x").tolist() == [2, 1]


def test_a_sensor_fault_with_nothing_to_act_on_is_reported():
    with pytest.warns(RuntimeWarning, match="sensor faults did nothing to a1"):
        simulate("average", steps=2, faults=[{"kind": "bias", "size": 1, "agents": ["a1"]}])


@pytest.mark.parametrize("key", [0, 12345, 2**64 - 1])
@pytest.mark.parametrize("start", [0, 2**40, 2**61])
def test_dice_thrown_ahead_fall_as_those_thrown_one_by_one(key, start):
    steps = range(start, start + 50)
    assert uniforms(key, steps).tolist() == [uniform(key, step) for step in steps]
