"""Carries offers to and from one neighbour. Each is repeated until the other side confirms it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorswarm.estimation.tracks.free.model import Sensors, Stubs
from sensorswarm.estimation.tracks.free.sensors import Evidence
from sensorswarm.estimation.tracks.free.sharing import Proposal
from sensorswarm.estimation.tracks.free.solver import Offer

PARTS = {"proposal": Proposal, "stubs": Stubs, "sensors": Sensors, "evidence": Evidence}
LARGEST = 1e30  # so that products of what was heard stay finite


class Link:
    offer: Offer  # my latest

    def __init__(self, side: int) -> None:
        self.side = side
        self._serial = self._confirmed = self._received = 0

    def put(self, offer: Offer) -> None:
        self.offer, self._serial = offer, self._serial + 1

    def message(self) -> dict[str, Any]:
        message: dict[str, Any] = {"received": self._received}
        if self._confirmed != self._serial:
            message |= {key: getattr(self.offer, key)._asdict() for key in PARTS}
            message["serial"] = self._serial
        return message

    def take(self, message: Mapping[str, Any]) -> Offer | None:
        """The offer in it, if that is another than the last.

        A late message or a neighbour's restart may undo a confirmation. The offer is then repeated.
        """
        self._confirmed = message.get("received", 0)
        if message.get("serial", self._received) == self._received:
            return None
        if (offer := _offer(message, self.offer)) is None:
            return None
        self._received = message["serial"]
        return offer


def _offer(message: Mapping[str, Any], mine: Offer) -> Offer | None:
    """None if a fault has made nonsense of it. `mine` shows the shapes that it must have."""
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
