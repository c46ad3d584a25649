import os
from pathlib import Path

import numpy as np
import pytest
from support.helpers import PATIENCE, command, demo, read_csv, replays, started, wait_until
from support.live import append

from sensorswarm import InputError, load_run


def test_monitor_logs_an_alarm_as_it_happens_and_runs_until_stopped():
    names, rng = ("hall", "lab", "roof"), np.random.default_rng(0)
    sources = [word for name in names for word in ("--set", f"data.live.{name}={name}.txt")]
    sources[-1] = 'data.live.roof={source="roof.txt", channels={value="SHT3X.T"}, where={id=7}}'
    forms = {"hall": "%f\n", "lab": "T: %f C\n", "roof": '{"id":7,"SHT3X":{"T":%f,"H":40}}\n'}

    def feed_until(condition, offset):
        def fed():
            for name in names:
                value = rng.normal(20, 0.1) + offset * (name == "lab")
                append(forms[name] % value, f"{name}.txt")
            return condition()

        wait_until(fed, longest_pause=0.03)  # a reading for every step

    def alarmed():
        events = load_run("out").events()
        return any(
            e["event"] == "alarm" and e["agent"] == "lab" and e["value"] > 30 for e in events
        )

    with started("monitor", *sources, "--period", 0.05) as (process, _):
        feed_until(lambda: np.isfinite(load_run("out").history.readings("lab")).sum() > 40, 0)
        feed_until(alarmed, 50)
        assert "The run is complete" in command("down", "out").stdout
        assert "lab: alarm" in process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0
    rows = read_csv("out/result.csv")
    assert any(row["flag"] == "1" and row["sensor"] == "lab" for row in rows)
    assert any(row["sensor"] == "roof" and 19 < float(row["value"] or 0) < 21 for row in rows)
    assert rows[0]["time"][10] == "T"
    assert replays(load_run("out"))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "monitor",
            {"data.live.a": "mqtt://me:secret@127.0.0.1/t"},
            "would end up in the run folder",
        ),
        ("monitor", {"data.live.a": "http://127.0.0.1/t"}, "data.live.a: must be a path"),
        ("monitor", {"data.live.a": "mqtt://127.0.0.1/house/#/temp"}, "bad topic filter"),
        ("monitor", {"data.live.a": "mqtt://127.0.0.1/house+"}, "bad topic filter"),
        ("monitor", {"data.live.a": "mqtt://127.0.0.1/a%00"}, "bad topic filter"),
        ("monitor", {"data.live.a": "mqtt://127.0.0.1/t?qos=1"}, "takes no options"),
        ("monitor", {"data.live.a": {"sorce": "log"}}, 'data.live.a: .* did you mean "source"'),
        ("monitor", {"data.live.a": {"source": "log", "channels": {"t": "T"}}}, 'no channel "t"'),
        ("monitor", {"data.live.a": "log", "data.interval": 2}, "Remove data.interval"),
        ("guidance", {"data.live.a": "log"}, "takes no live readings"),
    ],
)
def test_a_bad_live_source_is_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        demo(name, changes)


def check(*settings):
    words = [word for setting in settings for word in ("--set", setting)]
    return command("check", "monitor", *words, "--listen", 0.01)


def test_check_shows_a_last_line_and_takes_nothing_from_a_pipe():
    append("time,temp,volts\n0,20,7\n1,21.5,7\n2,-127,7\n")
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0) as pipe:
        pipe.write(b"1\n")
        sources = ("data.live.a=log", "data.live.b=pipe", "data.live.c=later")
        done = check("data.channels=temp", "data.missing=-127,x", *sources)
        assert pipe.read() == b"1\n"
    assert done.exit_code == 0
    assert "temp = 21.5, from temp, in an old line" in done.output
    assert "there is no such file" in done.output
    assert "no full reading came from b, c." in done.output


def test_check_asks_which_field_is_meant():
    Path("log").write_text('{"temp": 21.5, "battery": 97}\n')
    done = check("data.live.a=log")
    assert done.exit_code == 2
    assert "it may be temp, battery. Name one in data.channels" in done.output
