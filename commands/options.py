"""The options that several commands share, and the scenario that they choose."""

import gc
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sensorswarm.errors import InputError
from sensorswarm.scenarios import built_in

if TYPE_CHECKING:
    from sensorswarm.orchestrator.config.scenario import Scenario
    from sensorswarm.orchestrator.planning.plan import Experiment


PATH = click.Path(path_type=Path)
FIGURES = click.option(
    "--figures",
    type=click.Choice(["pdf", "svg", "png"]),
    help="Also save each figure as a file, in the folder's figures/.",
)
NO_REPORT = click.option("--no-report", is_flag=True, help="Do not write report.html.")
WORKERS = click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Runs at a time. Default: every core."
)


def scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--steps", type=int, help="Run this many steps."),
        click.option("--seed", type=int, help="Seed the noise and the faults."),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="Change a key of the scenario, such as faults.0.rate=0.3. Repeatable.",
        ),
        click.option(
            "--data",
            multiple=True,
            metavar="FILE",
            help="Use this log in place of the simulated world: a file, a folder, a pattern or a "
            "zip. Repeatable.",
        ),
        click.argument("words", nargs=-1, metavar="[SCENARIO]"),
    ):
        command = option(command)
    return command


def choose(
    words: Sequence[str], data: Sequence[str], settings: Sequence[str], **flags: float | None
) -> tuple["Scenario", dict[str, Any]]:
    """The scenario that the options name, and the changes that they make to it."""
    from sensorswarm.orchestrator.config.overrides import parse_settings
    from sensorswarm.orchestrator.config.scenario import Scenario

    # The shell turns `--data *.csv` into one option and many arguments.
    more = [word for word in words if data and _is_more_data(word, Path(data[0]))]
    scenario, *extra = [word for word in words if word not in more] or ["monitor"]
    if extra:
        raise InputError(f'give one scenario, not both "{scenario}" and "{extra[0]}"')
    changes = parse_settings(settings) | {k: v for k, v in flags.items() if v is not None}
    if data:
        changes |= {"data.files": [*data, *more]}
    return Scenario.load(scenario), changes


def _is_more_data(word: str, first: Path) -> bool:
    path = Path(word)
    if path.suffix:
        return path.suffix != ".toml"
    is_beside = path.exists() and path.parent == first.parent != Path()
    return word not in built_in() and (path.is_dir() or is_beside)


def prepare_choice(**choice: Any) -> "Experiment":
    from sensorswarm.orchestrator.planning.plan import prepare
    from sensorswarm.report.terminal.progress import activity

    # The libraries stay to the end, and collecting them there would take a fifth of a short run.
    # The user's code is loaded after this, so its files are still closed.
    gc.freeze()
    scenario, changes = choose(**choice)
    with activity() as doing:
        return prepare(scenario.replace(changes), progress=doing)
