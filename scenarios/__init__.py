"""The built-in scenarios. The first line of each file is its description."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

MODEL_NETWORKS = ("l2linf", "l2linf-ideal")  # their network is part of the model, not of the demo
# By system: params that may name a class or a function of the user's.
CODE_PARAMS = {("consensus", "method"), ("consensus", "f"), ("consensus", "h")}
# By system: params that name a file, relative to the scenario.
PATH_PARAMS = (("l2linf", "gains"), ("rail", "calibration"))
# By system: params whose default has changed, as they were before runs and sweeps recorded them.
EARLIER_DEFAULTS: dict[str, dict[str, Any]] = {
    "monitor": {"method": "offsets"},
    "consensus": {"form": "plain"},
    "gas-wind": {"method": "distributed"},
    "gas-source": {"method": "glr"},
    "gas-site": {"method": "episodes"},
    "rail": {"method": "robust"},
    "tracks": {"calibrate": False, "recombine": False},
}


def with_defaults(
    keys: Mapping[str, Any], defaults: Mapping[str, Mapping[str, Any]] = EARLIER_DEFAULTS
) -> dict[str, Any]:
    """A scenario's keys, with its system's `defaults` for the params that it leaves out."""
    if own := defaults.get(keys.get("system", "monitor")):
        return {**keys, "params": {**own, **keys.get("params", {})}}
    return dict(keys)


def built_in() -> dict[str, Path]:
    paths = Path(__file__).parent.glob("*.toml")
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}


def keys_of(name: str) -> dict[str, Any]:
    return tomllib.loads(built_in()[name].read_text(encoding="utf-8"))


def description(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
