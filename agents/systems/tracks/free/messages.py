"""A window's offer to its neighbour, as a message and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorswarm.estimation.tracks.free.model import Sensors, Stubs
from sensorswarm.estimation.tracks.free.sensors import Evidence
from sensorswarm.estimation.tracks.free.sharing import Proposal
from sensorswarm.estimation.tracks.free.solver import Offer

PARTS = {"proposal": Proposal, "stubs": Stubs, "sensors": Sensors, "evidence": Evidence}
LARGEST = 1e30  # so that products of what was heard stay finite


def as_message(offer: Offer) -> dict[str, Any]:
    return {key: getattr(offer, key)._asdict() for key in PARTS}


def offer_in(message: Mapping[str, Any], mine: Offer) -> Offer | None:
    """None if a fault has made nonsense of it. `mine` is what I offer that neighbour."""
    try:
        parts = {
            key: kind(**{name: np.asarray(value, float) for name, value in message[key].items()})
            for key, kind in PARTS.items()
        }
    except (KeyError, TypeError, ValueError, AttributeError):
        return None
    for key, part in parts.items():
        by_track = key in ("proposal", "stubs")
        for value, own in zip(part, getattr(mine, key), strict=True):
            shape = (*part[0].shape[:1], *own.shape[1:]) if by_track else own.shape
            if value.shape != shape or not np.all(np.abs(value) < LARGEST):
                return None
    offer = Offer(**parts)
    return offer if offer.sensors.possible and offer.evidence.possible else None
