"""Finds a file's delimiter, its header if it has one, and the place of each wanted column."""

from __future__ import annotations

import csv
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .cells import is_number, is_stamp, short, split_lines
from .time_names import fraction_column, time_columns

MAX_TITLE_LINES = 100
TIME, NANOSECONDS = "time", "nanoseconds"
_DELIMITERS = (",", ";", "\t", "|", " ")
_NAMES_SHOWN = 30
_OPEN_INDEX = re.compile(r"[\[(]\d+(?:[,; ]\d+)*$")
_COLUMN_NUMBER = re.compile(r"[0-9]{1,7}")


class Columns(NamedTuple):
    """The name or number of each wanted column. None leaves it to be found."""

    time: str | None
    nanoseconds: str | None
    values: Mapping[str, str]  # by state and control

    def given(self) -> dict[str, str]:
        times = {TIME: self.time, NANOSECONDS: self.nanoseconds}
        return {key: column for key, column in times.items() if column} | dict(self.values)


class Layout(NamedTuple):
    """Places count from 0."""

    skipped: int  # lines before the rows
    delimiter: str
    names: list[str]  # empty ones where there is no header
    time: int
    fraction: int | None  # may hold the rest of a second
    values: list[int]

    def label(self, place: int) -> str:
        return short(self.names[place]) or str(place + 1)


class _Line(NamedTuple):
    number: int
    delimiter: str
    cells: list[str]
    names: list[str]


def find_layout(path: Path, start: Sequence[str], columns: Columns) -> Layout:
    """Read it from the file's first lines. Raises InputError."""
    lines = list(_readings(start[: MAX_TITLE_LINES + 1]))
    given = columns.given()
    by_number = all(map(_COLUMN_NUMBER.fullmatch, given.values()))
    for line in lines:
        found = _find(columns, line.names)
        if all(found.values()) and _may_be_header(line, start, columns, by_number):
            return _layout(path, line.number, line, line.names, found)
    if not by_number:
        raise _no_header(path, lines, columns)
    found = {TIME: [0]} | {key: [int(column) - 1] for key, column in given.items()}
    for key, (place,) in found.items():
        if place < 0:
            raise InputError(f"interface.csv_columns.{key} is 0, but columns count from 1")
    for line in lines:
        if _is_row(line.cells, found):
            header = next((other for other in lines if _heads(other, line)), None)
            if header is None:
                return _layout(path, line.number - 1, line, [""] * len(line.cells), found)
            return _layout(path, header.number, header, header.names, found)
    raise InputError(
        f"{path} has no row with a time in column {found[TIME][0] + 1} and numbers in columns "
        f"{', '.join(columns.values.values())}: check interface.csv_columns{_first_row(lines)}"
    )


def names_in(cells: Sequence[str], delimiter: str) -> list[str]:
    """Return a header's names, joining those that an unquoted delimiter has cut in two."""
    names: list[str] = []
    for cell in (cell.strip().lstrip("\ufeff") for cell in cells):
        in_index = names and cell[:1].isdigit() and _OPEN_INDEX.search(names[-1][-80:])
        if in_index or (names and delimiter == " " and cell.startswith(("[", "("))):
            names[-1] += delimiter + cell  # `covariance[4,4]`, or `time [ms]`
        else:
            names.append(cell)
    while names and not names[-1]:
        names.pop()
    return names


def _readings(start: Sequence[str]) -> Iterator[_Line]:
    """Each line, as each delimiter would split it."""
    for number, text in enumerate(start, 1):
        for delimiter in _DELIMITERS:
            try:
                cells: list[str] = next(split_lines(iter([text.lstrip("#")]), delimiter), [])
            except csv.Error:
                continue
            if names := names_in(cells, delimiter):
                row = [] if text.startswith("#") else [cell.strip() for cell in cells]
                yield _Line(number, delimiter, row, names)


def _find(columns: Columns, names: list[str]) -> dict[str, list[int]]:
    """The places that fit each column. Numbers are places, unless the header has them all."""
    given = columns.given()
    found = {key: _matches(column, names) for key, column in given.items()}
    numbers = {key: int(c) for key, c in given.items() if _COLUMN_NUMBER.fullmatch(c)}
    if not all(found[key] for key in numbers):
        found |= {key: [n - 1] if 0 < n <= len(names) else [] for key, n in numbers.items()}
    if columns.time is None:
        free = _free(names, found)
        found = {TIME: _matches(TIME, names) or time_columns(free)} | found
    return found


def _matches(column: str, names: list[str]) -> list[int]:
    """An exact name wins, so that states `v` and `V` can both have a column."""
    exact = [place for place, name in enumerate(names) if name == column]
    loose = exact or [i for i, name in enumerate(names) if name.casefold() == column.casefold()]
    return loose or (_matches("__time", names) if column == TIME else [])


def _free(names: list[str], found: Mapping[str, list[int]]) -> dict[int, str]:
    taken = {place for places in found.values() for place in places}
    return {place: name for place, name in enumerate(names) if place not in taken}


def _may_be_header(line: _Line, start: Sequence[str], columns: Columns, by_number: bool) -> bool:
    if by_number and not all(_matches(c, line.names) for c in columns.given().values()):
        if columns.time is not None or any(map(is_number, line.names)):
            return False
    elif by_number and all(is_stamp(name) for name in line.names if name):
        # Only pandas' default names tell such a header from a row.
        labels = [name for name in line.names if name]
        return line.number == 1 and labels == [str(i) for i in range(len(labels))]
    if line.delimiter != " ":
        return True
    # A title can name the columns too, in a sentence.
    below = next(filter(None, map(str.split, start[line.number :])), ["0", "0"])
    return len(below) > 1 and any(map(is_number, below))


def _is_row(cells: list[str], found: Mapping[str, list[int]]) -> bool:
    if any(place >= len(cells) for (place,) in found.values()):
        return False
    others = [cells[place] for key, (place,) in found.items() if key != TIME and cells[place]]
    return is_stamp(cells[found[TIME][0]]) and bool(others) and all(map(is_number, others))


def _heads(line: _Line, row: _Line) -> bool:
    """Whether a line above the first row names its columns."""
    width = len(line.names)
    fits = len(row.cells) >= width and not any(row.cells[width:]) and all(line.names[1:])
    above = line.number < row.number and line.delimiter == row.delimiter
    return above and fits and not any(map(is_number, line.names))


def _layout(
    path: Path, skipped: int, line: _Line, names: list[str], found: Mapping[str, list[int]]
) -> Layout:
    names = names + [""] * (max(max(places) for places in found.values()) + 1 - len(names))
    for key, places in found.items():
        labels = list(dict.fromkeys(short(names[place]) or str(place + 1) for place in places))
        if len(labels) > 1 and key == TIME:
            raise InputError(
                f"{path}: the time could be in {' or '.join(map(repr, labels[:_NAMES_SHOWN]))}. "
                "Set interface.csv_columns.time"
            )
        if len(places) > 1:
            raise InputError(
                f"{path} has {len(places)} columns named {labels[0]!r}. "
                f"Set interface.csv_columns.{key} to the number of one, from 1"
            )
        if list(found.values()).count(places) > 1:
            raise InputError(
                f"{path}: column {labels[0]!r} would stand for two names. "
                f"Set interface.csv_columns.{key}"
            )
    time, free = found[TIME][0], _free(names, found)
    fraction = found[NANOSECONDS][0] if NANOSECONDS in found else fraction_column(names[time], free)
    if fraction is None and time + 1 in free:
        fraction = time + 1  # where ROS puts it
    values = [places[0] for key, places in found.items() if key not in (TIME, NANOSECONDS)]
    return Layout(skipped, line.delimiter, names, time, fraction, values)


def _no_header(path: Path, lines: list[_Line], columns: Columns) -> InputError:
    def likeness(line: _Line) -> tuple[int, bool, int]:
        named = (_matches(column, line.names) for column in (TIME, *columns.given().values()))
        count = sum(map(bool, named))
        if line.delimiter == " " and (count < 2 or all(_find(columns, line.names).values())):
            return -1, False, 0
        return count, len(line.names) > 1 and not _has_numbers(line), len(line.names)

    if not lines:
        return InputError(f"{path} is empty")
    best = max(lines, key=likeness)
    count, worded, _ = likeness(best)
    if count < 1 and not worded and (row := _first_row(lines)):
        keys = ", ".join((TIME, *columns.values))
        return InputError(
            f"{path} has no header row. Under interface.csv_columns, give each of {keys} "
            f"its column's number{row}"
        )
    names, given = best.names, {TIME: TIME} | columns.given()
    missing = {key: given[key] for key, places in _find(columns, names).items() if not places}
    key, column = next(iter((missing or given).items()))
    shown = [short(name) for name in names[:_NAMES_SHOWN]]
    near = difflib.get_close_matches(column, [short(name) for name in names[:1000]], 1, 0.5)
    return InputError(
        f"{path} has no column {', '.join(map(repr, missing.values()))}. Its columns are "
        f"{', '.join(map(repr, shown))}{', ...' if len(names) > len(shown) else ''}. Rename "
        f"it, or set interface.csv_columns.{key}{f' (to {near[0]!r}?)' if near else ''}"
    )


def _has_numbers(line: _Line) -> bool:
    return sum(map(is_number, line.names)) > 1


def _first_row(lines: list[_Line]) -> str:
    """The end of a message that shows the columns' numbers."""
    rows = [line for line in lines if _has_numbers(line)]
    if not rows:
        return ""
    first = (line for line in rows if line.number == rows[0].number)
    cells = max(first, key=lambda line: sum(map(is_number, line.names))).names
    shown = ", ".join(f"{n}: {short(cell)!r}" for n, cell in enumerate(cells[:_NAMES_SHOWN], 1))
    return f". Line {rows[0].number} has {shown}{', ...' if len(cells) > _NAMES_SHOWN else ''}"
