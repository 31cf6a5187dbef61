"""What a column's name says of the time: whether it holds it, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal

SECONDS_IN = {
    "h": Decimal(3600),
    "min": Decimal(60),
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
    "ns": Decimal("1e-9"),
}
_SPELLINGS = {
    "h": "h|hours?",
    "min": "mins?|minutes?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "us": "[u\u03bc]s|[u\u03bc]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
}
# From the surest name to the least sure. The empty one is a unit alone, such as `sec`.
_STEMS = (
    "time",
    "time ?stamps?",
    "(?:.* )?header stamp|stamp",
    "t|ts|date ?time|elapsed(?: time)?|date",
    "",
)
_UNNAMED = ("", "Unnamed: 0")  # pandas' index, as written and as written again


def split_unit(name: str) -> tuple[str, str | None]:
    """Return ("time", "ms") for `Time [ms]`, `time_ms`, `timeMs` and the like."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    for unit, spelling in _SPELLINGS.items():
        if words and re.fullmatch(spelling, words[-1]):
            return " ".join(words[:-1]).removesuffix(" in"), unit
    return " ".join(words), None


def time_columns(free: Mapping[int, str]) -> list[int]:
    """Return the places, among the columns that are free, with the best claim to be the time."""
    parts = {place: split_unit(name) for place, name in free.items()}
    for pattern in _STEMS:
        found = [
            place
            for place, (stem, unit) in parts.items()
            # A lone `s` or `h` is more likely a variable than a unit.
            if re.fullmatch(pattern, stem) and (stem or (unit and len(free[place]) > 1))
        ]
        if found:  # of `sec` and `nanosec`, the first leads
            return [place for place in found if parts[place][1] == "s"] or found
    return [0] if free.get(0) in _UNNAMED else []


def fraction_column(time_name: str, free: Mapping[int, str]) -> int | None:
    """Return the place of a column named as the rest of a second: `nanosec` beside `sec`."""
    own_stem, own_unit = split_unit(time_name)
    if own_unit in (None, "s"):
        for place, name in free.items():
            stem, unit = split_unit(name)
            if stem in (own_stem, "") and unit in ("ms", "us", "ns"):
                return place
    return None
