"""The episodes, the plot of readings and the overview, on result tables that the tests make up."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from support.helpers import ROOT, command, read_json

from sensorswarm import Agent, Role, Scenario, System, run
from sensorswarm.agents.loading import BUILT_IN_SYSTEMS
from sensorswarm.agents.tables import long_table
from sensorswarm.orchestrator.planning.systems import system_class
from sensorswarm.orchestrator.results.tables import to_columns
from sensorswarm.report.explorer import content, thinning
from sensorswarm.report.explorer.episodes import COLUMNS, Episode, episodes
from sensorswarm.report.explorer.packing import decimals_of, scaled
from sensorswarm.report.explorer.readings import FAIL, from_result
from sensorswarm.report.html.metrics import meanings

STORED = ROOT / "tests" / "stored" / "runs"
MARKUP = ["<b>bold</b>", "</script><script>alert(1)", "<a href='//a'>a</a>", "%{x} $x$ &amp;"]
STEPS, SPIKE = 6000, 4321
HOURS = np.datetime64("2021-03-01T00") + np.arange(STEPS)
TIMES = [f"{hour}:00:00".replace("T", " ") for hour in HOURS]


class Idle(Agent):
    async def step(self, reading, net):
        return None


def reported(out, result, listed=None, data=None, **keys):
    """The folder of a run of a user's own system that has this result and these episodes."""

    class Given(System):
        def agent(self, name):
            return Role(Idle)

        def result(self, history):
            return result

        def result_tables(self, history):
            columns = zip(*listed or (), strict=True)
            return {"episodes": dict(zip(COLUMNS, columns, strict=True))} if listed else {}

    keys = keys if data else {"steps": 1, "network": {"agents": 2}}
    return run(Scenario(Given, **keys), data=data, sim=True, out=Path(out)).folder


def table(times, sensors, channels, value, **cells):
    cells = {"value": value, "estimate": value, "sd": 0.1, "flag": 0, **cells}
    return long_table({"time": times, "sensor": sensors, "channel": channels}, cells)


def river(out):
    """`up` is 3 too high in steps 1000 to 1049, and `down` is suspect later and has one spike."""
    sensors = ["dam", "down", "up"]
    wave = np.sin(np.arange(STEPS) / 20)[:, None, None]
    truth = np.round(wave + np.array([[5000], [12], [10]]), 2)
    value, grade = truth.copy(), np.full(truth.shape, "good", object)
    cause = np.full(truth.shape, "", object)
    value[1000:1050, 2] += 3
    grade[1000:1050, 2], cause[1000:1050, 2] = "fail", "jump"
    grade[3000:3500, 1], cause[3000:3500, 1] = "suspect", "drift"
    value[SPIKE, 1] = 99.25
    value[5000:5500, 0], grade[5000:5500, 0], grade[:100] = np.nan, "missing", "unchecked"
    estimate = np.where((grade == "fail") | (grade == "missing"), truth, value)
    cells = {"estimate": estimate, "flag": grade == "fail", "grade": grade, "cause": cause}
    listed = [
        ("down", "value", TIMES[3000], TIMES[3499], "drift", -0.5, "suspect", 500),
        ("up", "value", TIMES[1000], TIMES[1049], "jump", 3.0, "fail", 50),
    ]
    return reported(
        out,
        table(TIMES, sensors, ["value"], value, **cells),
        listed,
        data={"time": TIMES, **dict(zip(sensors, truth[:, :, 0].T, strict=True))},
        network={"topology": "full"},
        faults=[{"kind": "bias", "agents": ["up"], "size": 3, "start": 990, "stop": 1050}],
    )


@pytest.fixture(scope="module")
def gauges(tmp_path_factory):
    return river(tmp_path_factory.mktemp("river") / "out")


def settled(page):
    page.wait_for_selector("#explorer[aria-busy=false]")


def press(page, selector):
    page.click(selector)
    settled(page)


def choose(page, sensor):
    page.select_option("#sensor", label=sensor)
    settled(page)


def rows(page):
    return [text.split("\t") for text in page.locator("#episodes tr").all_inner_texts()]


def lines(page, name):
    """The points of each trace of that name."""
    traces = page.evaluate("document.getElementById('detail').data")
    return [
        {x[:19] if isinstance(x, str) else x: y for x, y in zip(t["x"], t["y"], strict=True) if x}
        for t in traces
        if t.get("name") == name
    ]


def axis(page, name, plot="detail"):
    return page.evaluate(f"document.getElementById('{plot}').layout.{name}.range")


def spot(page, plot, across, down):
    """A point of the screen, at these shares of a plot's first panel."""
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    # A scroll hides the tip, and the page hears of it only with the next frame.
    page.evaluate(
        "new Promise(requestAnimationFrame).then(() => new Promise(requestAnimationFrame))"
    )
    box = page.locator(f"#{plot} .nsewdrag").first.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, plot, start, end):
    page.mouse.move(*spot(page, plot, start, 0.5))
    page.mouse.down()
    page.mouse.move(*spot(page, plot, end, 0.5), steps=3)
    page.mouse.up()


def test_a_click_on_an_episode_shows_its_readings_estimate_band_and_known_fault(gauges, visit):
    page = visit(gauges)
    assert rows(page) == [
        ["up", "fail", "jump", TIMES[1000], TIMES[1049], "+3", "2.1 d", "50"],
        ["down", "suspect", "drift", TIMES[3000], TIMES[3499], "−0.5", "21 d", "500"],
    ]
    press(page, "#episodes tr")
    (reading,), (estimate,), (band,) = (lines(page, n) for n in ("reading", "estimate", "band"))
    for step in range(980, 1070):
        true = round(10 + np.sin(step / 20), 2)
        assert estimate[TIMES[step]] == pytest.approx(true)
        assert reading[TIMES[step]] == pytest.approx(true + 3 * (1000 <= step < 1050))
        assert band[TIMES[step]] == pytest.approx(true - 0.2, abs=0.002)
    left, right = axis(page, "xaxis")
    assert TIMES[950] < left < TIMES[990] < TIMES[1060] < right < TIMES[1100]
    for name, first in (("fail", 1000), ("injected fault", 990)):
        (box,) = lines(page, name)
        assert list(box) == [TIMES[step].replace(":00:", ":30:") for step in (first - 1, 1049)]
    page.mouse.move(*spot(page, "detail", 0.5 + 0.5 / 110, 0.5))
    tip = page.inner_text("#tip").splitlines()
    assert tip[:4] == [TIMES[1025][:16], "up: 13.83", "estimate: 10.83 ± 0.2", "fail: jump"]
    assert {"dam: 5000.83", "down: 12.83"} < set(tip)
    press(page, "#next-episode")
    assert page.inner_text("#chosen").startswith("down: suspect (drift), about 0.5 too low")


def test_a_neighbour_at_another_level_flattens_nothing(gauges, visit):
    page = visit(gauges)
    press(page, "#episodes tr")
    assert np.ptp(axis(page, "yaxis2")) < 7
    heights = [np.ptp(list(line.values())) for line in lines(page, "neighbour")]
    assert len(heights) == 2
    assert min(heights) > 0.8 * np.ptp(axis(page, "yaxis3"))
    assert "shifted" in page.inner_text("#neighbour-key")


def test_a_thinned_line_keeps_its_spike_and_a_drag_brings_back_every_reading(gauges, visit):
    page = visit(gauges)
    choose(page, "down")
    (reading,) = lines(page, "reading")
    assert (len(reading) < STEPS / 3, reading[TIMES[SPIKE]]) == (True, 99.25)
    drag(page, "detail", 0.7, 0.75)
    expect(page.locator("#zoom-out")).to_be_enabled()
    settled(page)
    assert set(TIMES[4220:4480]) < lines(page, "reading")[0].keys() < set(TIMES[4180:4520])
    # Too slow for Plotly to count. It also misses a quick one, depending on when the drag began.
    page.mouse.dblclick(*spot(page, "detail", 0.5, 0.5), delay=300)
    expect(page.locator("#zoom-out")).to_be_disabled()


def test_the_overview_shows_each_grade_and_leads_to_the_readings(gauges, visit):
    page = visit(gauges)
    cells = {(50, 0): "unchecked", (2000, 0): "good", (5250, 0): "missing"}
    for (step, row), grade in (cells | {(3250, 1): "suspect", (1025, 2): "fail"}).items():
        page.mouse.move(*spot(page, "overview", step / STEPS, (row + 0.5) / 3))
        expect(page.locator("#tip div").nth(2)).to_have_text(grade)
    page.mouse.click(*spot(page, "overview", 1025 / STEPS, 2.5 / 3))
    expect(page.locator("#chosen")).to_contain_text("up: fail (jump)")
    settled(page)
    drag(page, "overview", 0.5, 0.6)
    expect(page.locator("#whole-overview")).to_be_visible()
    left, right = axis(page, "xaxis", "overview")
    assert TIMES[2980] < left < TIMES[3020] < TIMES[3580] < right < TIMES[3620]
    page.click("#whole-overview")
    expect(page.locator("#whole-overview")).to_be_hidden()


def test_the_overview_shows_a_lone_failure_and_leaves_a_pause_of_the_log_blank(visit):
    times = [*range(3000), *range(9000, 12_000)]
    value, flag = np.ones((6000, 1, 1)), np.zeros((6000, 1, 1), int)
    value[2990:3000], flag[1234] = np.nan, 1
    page = visit(reported("out", table(times, ["a"], ["x"], value, flag=flag)))
    for time, shade in ((3200, "missing"), (9100, "not flagged"), (8800, "missing")):
        page.mouse.move(*spot(page, "overview", time / 12_000, 0.5))
        expect(page.locator("#tip div").nth(2)).to_have_text(shade)
    assert "partly fail" in page.inner_text("#overview-key")


def test_a_sensor_that_reports_every_third_step_is_one_line_until_it_falls_silent(visit):
    value = np.full((90, 1, 1), np.nan)
    value[:30:3] = value[60::3] = 1
    page = visit(reported("out", table(range(90), ["a"], ["x"], value)))
    traces = page.evaluate("document.getElementById('detail').data")
    (reading,) = (trace["x"] for trace in traces if trace.get("name") == "reading")
    assert reading == [*range(0, 30, 3), None, *range(60, 90, 3), None]
    assert "there are none" in page.inner_text("#episode-count")


def test_episodes_are_sorted_and_filtered_also_on_a_phone(gauges, visit):
    page = visit(gauges, width=380)
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    page.click("#episode-columns >> text=readings")
    assert [row[0] for row in rows(page)] == ["down", "up"]
    page.fill("#episode-filter", "Jump 2021-04")
    assert [row[0] for row in rows(page)] == ["up"]
    press(page, "#episodes tr")
    assert page.inner_text("#chosen").startswith("up: fail")


def test_a_log_too_large_for_the_page_keeps_its_spikes_and_short_episodes(visit, monkeypatch):
    monkeypatch.setattr(content, "MOST_BYTES", 8000)
    monkeypatch.setattr(content, "MOST_CELLS", 1000)
    page = visit(river("out"))
    assert "too large to be held whole" in page.inner_text("#explorer")
    assert len(page.text_content("#log")) < 8100
    press(page, "#episodes tr")
    assert set(TIMES[975:1075]) < lines(page, "reading")[0].keys()
    choose(page, "down")
    press(page, "#whole")
    assert lines(page, "reading")[0][TIMES[SPIKE]] == 99.25


def test_markup_in_names_units_and_causes_stays_text(visit):
    channel, unit = "<i>c</i>", "<b>%{y}"
    value = np.random.default_rng(0).normal(20, 1, (40, len(MARKUP), 2)).round(2)
    log = [
        f'{t},"{name}",{a},{b}'
        for t in range(40)
        for name, (a, b) in zip(MARKUP, value[t], strict=True)
    ]
    Path("log.csv").write_text("\n".join([f"time,sensor,{channel},other", f",,{unit},m", *log]))
    grade = np.full(value.shape, "good", object)
    grade[10:30, :, 0] = "fail"
    cells = {"estimate": value - 1, "grade": grade, "cause": np.array("<u>why</u>", object)}
    result = table(range(40), MARKUP, [channel, "other"], value, **cells)
    page = visit(reported("out", result, data="log.csv", network={"topology": "full"}))
    assert [row[:4] for row in rows(page)] == [[n, channel, "fail", "<u>why</u>"] for n in MARKUP]
    assert page.locator("#sensor option").all_text_contents() == MARKUP
    labels = page.locator("#overview .ytick text").all_text_contents()
    assert {f"{name} · other" for name in MARKUP[::2] + MARKUP[3:]} < set(labels)
    for place, name in enumerate(MARKUP):
        press(page, f"#episodes tr >> nth={place}")
        assert page.inner_text("#chosen").startswith(f"{name} · {channel}: fail (<u>why</u>)")
        assert page.text_content("#detail .y2title") == unit
        page.mouse.move(*spot(page, "detail", 0.5, 0.5))
        assert all(f"{each} · {channel}: " in page.inner_text("#tip") for each in MARKUP)
    assert page.locator("#explorer :is(a, b, i, u, sup, script, tspan[style])").count() == 0


@pytest.mark.parametrize(
    ("times", "value"),
    [
        ([0], [1.0]),
        (["b", "a", "c"], [np.nan] * 3),
        ([2.0, 1.0, 1.0], [1e150, -np.inf, 1e-300]),
        ([1.7e9, 1.7e9 + 0.5, 1.7e9 + 60], [0.0] * 3),
        (["2021-01-01T00:00+01:00", "2021-01-02T00:00+01:00"], [1.0, 2.0]),
    ],
    ids=["one reading", "no reading", "wild", "Unix time", "time zone"],
)
def test_an_odd_table_can_be_explored(times, value, visit):
    page = visit(reported("out", table(times, [7], ["x"], np.reshape(value, (-1, 1, 1)), flag=1)))
    press(page, "#episodes tr")
    page.mouse.move(*spot(page, "detail", 0.5, 0.5))
    assert page.inner_text("#chosen").startswith("7: fail")
    assert "NaN" not in page.inner_text("#explorer")


def test_a_run_of_the_last_release_gets_its_episodes_from_its_flags(visit):
    old = shutil.copytree(STORED / "monitor", Path("old").absolute())
    assert command("report", old).exit_code == 0
    page = visit(old)
    assert len(rows(page)) == read_json(old / "summary.json")["metrics"]["alarms"] > 0
    assert "not flagged" in page.inner_text("#overview-key")  # it did not say what was checked
    assert "Share of faulty samples that were flagged\nrecall" in page.inner_text("dl")


def test_flags_that_lie_close_together_are_one_episode():
    flag = np.zeros((100, 1, 1), int)
    flag[[10, 11, 15, 60]] = 1
    result = to_columns(table(range(100), ["a"], ["x"], 5.0 - 2 * flag, estimate=5.0, flag=flag))
    other = to_columns({"season": [1]})  # a user's table of that name
    assert episodes(from_result(result), other) == [
        Episode(0, 10, 15, FAIL, "", -2, 3),
        Episode(0, 60, 60, FAIL, "", -2, 1),
    ]


def test_a_table_in_another_order_or_with_rows_missing_is_not_explored():
    whole = to_columns(table(range(4), ["a", "b"], ["x"], 1.0))
    assert from_result(whole)
    for kept in (np.s_[1:], np.argsort(whole["sensor"]), np.s_[:0]):
        assert from_result({name: column[kept] for name, column in whole.items()}) is None


def test_the_report_of_another_system_carries_no_plotly():
    folder = reported("out", {"time": [1], "value": [2.0]})
    assert (folder / "report.html").stat().st_size < 200_000


def test_thinning_fills_its_room_and_keeps_both_ends_of_a_long_episode():
    values = np.random.default_rng(0).normal(size=(100_000, 2))
    mask, _ = thinning.kept(values, [Episode(1, 777, 90_000, FAIL, "", 1, 1)], 10_000)
    assert 9000 < mask.sum() < 10_010
    assert mask[[777, 90_000], 1].all()
    assert mask[values.argmax(axis=0), [0, 1]].all()


@pytest.mark.parametrize(("level", "decimals"), [(20, 2), (101_325, 1), (1e-9, 12), (3e9, -4)])
def test_readings_of_up_to_seven_digits_are_kept_exactly(level, decimals):
    values = np.round(level * np.random.default_rng(0).normal(1, 0.01, 500), decimals)
    values[7] = np.nan
    kept = decimals_of(values)
    np.testing.assert_allclose(scaled(values, kept) / 10.0**kept, values, rtol=1e-15)


def test_small_changes_of_a_large_reading_are_kept():
    values = 1e9 + np.random.default_rng(0).normal(0, 0.01, 500)
    kept = decimals_of(values)
    assert np.abs(scaled(values, kept) / 10.0**kept - values).max() < 1e-4


@pytest.mark.parametrize("system", BUILT_IN_SYSTEMS)
def test_every_metric_of_a_built_in_system_is_explained(system):
    names = set(system_class(system).metrics)
    for folder in STORED.iterdir():
        if read_json(folder / "run.json")["scenario"]["system"] == system:
            names |= read_json(folder / "summary.json")["metrics"].keys()
    assert names - meanings(system).keys() == set(), "explain them in report/html/metrics.py"
