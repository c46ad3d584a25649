"""A long column of dates, without parsing each of its cells."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from .bulk import Cells, as_lines

EXACT = 2**53  # microseconds that a float holds
_LONGEST = 64  # bytes of a date
_ISO = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)(Z|[-+]\d\d:\d\d)?")
_ON_THE_HOUR = re.compile(
    r"(?:[^:]*[ T])?(?:[01]?\d|2[0-3]):00(?::00(?:[.,]0+)?)?"
    r"(?: ?[AaPp][Mm])?(?: ?(?:Z|[A-Z]{3,4}|[-+]\d\d:?\d\d))?(?: \d{4})?"
)
_ZERO, _FIVE, _NINE, _COLON, _POINT, _COMMA = b"059:.,"


def read_iso(cells: Sequence[str]) -> tuple[np.ndarray, tzinfo | None] | None:
    """Seconds since 1970, if every cell is ISO 8601 with the form and UTC offset of the first."""
    form = _ISO.fullmatch(cells[0])
    if not form or (form[2] and ":" not in form[1]):
        return None
    text = as_lines(cells)
    if not text.isascii() or len(text) != len(cells) * (len(cells[0]) + 1):
        return None
    codes = np.frombuffer(text, np.uint8).reshape(len(cells), -1)
    digits = np.array([c.isdigit() and i < form.end(1) for i, c in enumerate(f"{cells[0]}\n")])
    if (codes - np.where(digits, np.uint8(_ZERO), codes[0]) > np.uint8(9) * digits).any():
        return None
    try:
        zone = datetime.fromisoformat(cells[0]).tzinfo
        local = codes[:, : form.end(1)].copy().view(f"S{form.end(1)}")[:, 0].astype("M8[us]")
    except ValueError:
        return None
    offset = zone.utcoffset(None) if zone else None
    micros = (local - np.timedelta64(offset or timedelta())).astype(np.int64)
    return (micros / 1e6, zone) if np.abs(micros).max() < EXACT else None


def split_hours(cells: Sequence[str]) -> tuple[list[str], np.ndarray, np.ndarray] | None:
    """The distinct cells once their clocks are set back to the hour, each row's index among those,
    and its microseconds past it. None unless every cell has a clock.
    """
    lines = as_lines(cells)
    starts = Cells(lines).starts
    codes = np.frombuffer(bytearray(lines + bytes(16)), np.uint8)
    colons = np.append(np.flatnonzero(codes == _COLON), len(lines))
    at = colons[colons.searchsorted(starts[:-1])]
    if len(at) != len(cells) or (at >= starts[1:]).any() or np.diff(starts).max() > _LONGEST:
        return None

    def take(place: int, wanted: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The digits so far behind the first colon, and where there were such. They become 0."""
        found = codes[where := at + place]
        wanted = wanted & (found >= _ZERO) & (found <= most)
        codes[where[wanted]] = _ZERO
        return np.where(wanted, found - _ZERO, 0).astype(np.int64), wanted

    def sexagesimal(place: int, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tens, wanted = take(place, wanted, _FIVE)
        ones, wanted = take(place + 1, wanted, _NINE)
        return 10 * tens + ones, wanted

    minutes, going = sexagesimal(1, np.ones(len(at), bool))
    seconds, going = sexagesimal(4, going & (codes[at + 3] == _COLON))
    micros = (60 * minutes + seconds) * 10**6
    going &= np.isin(codes[at + 6], (_POINT, _COMMA))
    for decimal in range(1, 10):  # a date holds six, and drops the rest
        if going.any():
            digit, going = take(6 + decimal, going, _NINE)
            micros += digit * 10**6 // 10**decimal
    hours, index = _distinct(codes[: len(lines)], starts)
    return (hours, index, micros) if all(map(_ON_THE_HOUR.fullmatch, hours)) else None


def _distinct(codes: np.ndarray, starts: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct lines, and each line's index among them. Most repeat the line before."""
    lengths = np.diff(starts)
    if (longest := lengths.max()) > lengths.min():
        padded = np.zeros((len(lengths), longest), np.uint8)
        padded[np.arange(longest) < lengths[:, None]] = codes
        codes = padded.ravel()
    lines, known = codes.view(f"S{longest}"), dict[bytes, int]()
    firsts = np.flatnonzero(np.append(True, lines[1:] != lines[:-1]))
    index = [known.setdefault(line, len(known)) for line in lines[firsts].tolist()]
    return [line[:-1].decode() for line in known], np.repeat(
        index, np.diff(firsts, append=len(lines))
    )
