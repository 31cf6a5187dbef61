"""Splits lines into cells, and reads a cell as a number or a time."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

_SECONDS = r"(?P<second>\d\d(?:[.,]\d+)?)"
_TIME_OF_DAY = (
    rf"(?:(?:[T_/-]| +)(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?{_SECONDS})?"
    r" ?(?:Z|UTC|(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?)?"
)
# Not datetime.fromisoformat: it drops nanoseconds, and reads few of these before Python 3.11.
_DATES = [
    re.compile(day + _TIME_OF_DAY, re.IGNORECASE)
    for day in (
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    )
]
_AMOUNT = r"\d{1,12}(?:[.,]\d+)?"
_DURATIONS = [
    re.compile(
        r"(?:(?P<day>-?\d{1,6}) days?,? \+?)?(?:(?P<hour>\d{1,6}):)?(?P<minute>[0-5]?\d):"
        + _SECONDS
    ),
    re.compile(
        rf"P(?=.*\d)(?:(?P<day>-?\d{{1,6}})D)?(?:T(?:(?P<hour>{_AMOUNT})H)?"
        rf"(?:(?P<minute>{_AMOUNT})M)?(?:(?P<second>{_AMOUNT})S)?)?"
    ),
]
_SECONDS_IN = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/]\d\d?[-/]\d{2,4}\b")


class Stamp(NamedTuple):
    """A time with every digit kept: a float holds only 16 of the 19 in epoch nanoseconds."""

    value: Decimal
    bare: bool  # a number in some unit, and not the seconds of a date or a duration


def split_lines(lines: Iterator[str], delimiter: str) -> Any:
    """Return a csv.reader. A space stands for any run of blanks."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def parse_number(text: str) -> float:
    """Read either decimal mark. Raises ValueError."""
    if "_" in text:  # Python would read 1_0 as ten
        raise ValueError(text)
    return float(_plain(text))


def is_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def parse_stamp(text: str) -> Stamp | None:
    """Return None for no time. A ValueError says what the text is instead."""
    if text in ("", "NaT"):
        return None
    if is_number(text):
        if not math.isfinite(number := parse_number(text)):
            return None
        return Stamp(Decimal(_plain(text) if number else 0), True)
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            return Stamp(_since_epoch(match), False)
    for pattern in _DURATIONS:
        if match := pattern.fullmatch(text):
            parts = (_exact(match[part]) * size for part, size in _SECONDS_IN.items())
            return Stamp(sum(parts, Decimal(0)), False)
    if _DAY_OR_MONTH_FIRST.match(text):
        raise ValueError("could have its day or its month first: save dates as 2024-01-31")
    raise ValueError("is not a number, an ISO 8601 date or a duration")


def is_stamp(text: str) -> bool:
    try:
        return parse_stamp(text) is not None
    except ValueError:
        return False


def short(text: str) -> str:
    """Cut a cell down to what a message can quote."""
    return text if len(text) <= 80 else text[:77] + "..."


def _since_epoch(date: re.Match[str]) -> Decimal:
    """A date with no zone counts as UTC: only differences matter."""
    year, month, day, hour, minute, zone_hour, zone_minute = (
        int(date[part] or 0)
        for part in ("year", "month", "day", "hour", "minute", "zone_hour", "zone_minute")
    )
    try:
        elapsed = datetime(year, month, day, hour, minute) - datetime(1970, 1, 1)
    except ValueError as error:
        raise ValueError(f"is no date: {error}") from None
    zone = timedelta(hours=zone_hour, minutes=zone_minute) * (-1 if date["sign"] == "-" else 1)
    return (elapsed - zone) // timedelta(seconds=1) + _exact(date["second"])


def _exact(text: str | None) -> Decimal:
    return Decimal(_plain(text or "0"))


def _plain(text: str) -> str:
    return text.replace(",", ".").replace("\u2212", "-")
