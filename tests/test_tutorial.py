import re
import shlex
from pathlib import Path

from support.helpers import ROOT, command, read_csv, read_json

from sensorswarm import Scenario, run


def blocks(language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs/guides/tutorial.md").read_text(), re.S
    )


def test_the_tutorial_does_what_it_says():
    names = ["pooled.py", "compare_filters.py", "pooled.toml"]
    for name, text in zip(names, blocks("python") + blocks("toml"), strict=True):
        assert text == (ROOT / "examples" / name).read_text()
        Path(name).write_text(text)
    lines = "".join(blocks("sh")).replace("\\\n", "").splitlines()
    done = [command(*shlex.split(line)[1:]) for line in lines]
    assert [each.exit_code for each in done] == [0, 1, 0, 1, 3], [each.stderr for each in done]

    assert read_json("broken/summary.json")["metrics"]["detection_rate"] == 1
    assert len(read_csv("study/runs.csv")) == 18
    assert Path("study/figures/1-rmse.pdf").read_bytes().startswith(b"%PDF")
    assert "ZeroDivisionError" in done[3].stdout
    assert "ZeroDivisionError" in done[4].stderr
    faults = Scenario.load("weak.toml").to_dict()["faults"]
    assert 1 <= len(faults) <= 2
    assert {fault["stop"] - fault["start"] for fault in faults} == {1}

    mended = blocks("python")[0].replace("self.x += ", "if known: self.x += ")
    Path("pooled.py").write_text(mended)
    again = run("weak.toml", sim=True, report=False)
    assert (again.passed, again.summary["warnings"]) == (True, [])
