"""Rows of numbers from a CSV file, as spreadsheets, scripts and PlotJuggler save one."""

from __future__ import annotations

import csv
import difflib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from ..errors import InputError
from ..text import open_text

MAX_LINE_LENGTH = 1 << 20
MAX_TITLE_LINES = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
_PLOTJUGGLER_TIME = "__time"
_NAMES_SHOWN = 30
_ZEROS = re.compile("\0+")
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    """The wanted cells of one line; None stands for an empty one."""

    line: int
    values: list[float | None]


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    places: list[int]


class CsvTable:
    """Streams the columns that `columns` maps our names to."""

    def __init__(self, path: Path, columns: Mapping[str, str], warn: Callable[[str], None]) -> None:
        self._path, self._columns, self._warn = path, columns, warn
        self._decimal_mark = ""
        self._doubtful: str | None = None  # the first cell with the mark, until one settles it
        self._line_ended = True
        with open_text(path) as text:
            self._header = self._find_header(self._lines(text))

    def rows(self) -> Iterator[Row]:
        """Yield every row that is not blank. Raises InputError, naming the line."""
        header, first = self._header, True
        with open_text(self._path) as text:
            lines = itertools.islice(self._lines(text), header.line, None)
            reader = _reader(lines, header.delimiter)
            while True:
                line = header.line + reader.line_num + 1
                try:
                    cells = next(reader, None)
                    if cells is None:
                        break
                    values = self._values(cells, first)
                except InputError:
                    raise
                except (csv.Error, ValueError) as error:
                    if self._line_ended or first or header.line + reader.line_num > line:
                        cause = "unbalanced quotes: " if isinstance(error, csv.Error) else ""
                        raise InputError(f"{self._path}, line {line}: {cause}{error}") from None
                    self._warn(f"{self._path.name} is cut short in line {line}: skipped it")
                    break
                if values is not None:
                    first = False
                    yield Row(line, values)
        if self._doubtful:
            raise InputError(
                f"{self._path}: no number shows whether the mark in {self._doubtful} is for "
                "decimals or thousands. Save it with no thousands marks, or with four decimals"
            )

    def _lines(self, text: TextIO) -> Iterator[str]:
        for number in itertools.count(1):
            line = text.readline(MAX_LINE_LENGTH + 1)
            if not line:
                return
            self._line_ended = line.endswith("\n")
            # Zeros from a power loss spoil the cell that they cut, which may still look whole.
            line = _ZEROS.sub("\ufffd", line) if line.strip("\0") else ""
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{self._path}, line {number}: longer than {MAX_LINE_LENGTH} characters"
                )
            yield line

    def _find_header(self, lines: Iterator[str]) -> _Header:
        best: tuple[int, int, list[str]] = (-1, 0, [])
        for number, line in enumerate(itertools.islice(lines, MAX_TITLE_LINES + 1), 1):
            for delimiter in _DELIMITERS:
                try:
                    names = _names(next(_reader(iter([line.lstrip("#")]), delimiter), []))
                except csv.Error:
                    continue
                matches = [_matches(column, names) for column in self._columns.values()]
                # A title can name the columns too, in a sentence.
                if all(matches) and (delimiter != " " or _may_be_spaced_header(self._path, number)):
                    return _Header(number, delimiter, names, self._places(matches))
                found = sum(map(bool, matches))
                if names and not all(matches) and (delimiter != " " or found > 1):
                    best = max(best, (found, len(names), names), key=lambda option: option[:2])
        raise self._no_header(best[2])

    def _places(self, matches: list[list[int]]) -> list[int]:
        for column, found in zip(self._columns.values(), matches, strict=True):
            if len(found) > 1:
                raise InputError(f"{self._path} has {len(found)} columns named '{column}'")
            if matches.count(found) > 1:
                raise InputError(f"{self._path}: column '{column}' would stand for two names")
        return [found[0] for found in matches]

    def _no_header(self, names: list[str]) -> InputError:
        wanted = ", ".join(self._columns.values())
        if all(_is_number(name) for name in names if name):
            cause = "has no header row" if names else "is empty or has no header row"
            return InputError(f"{self._path} {cause}: it needs the columns {wanted}")
        missing = {key: c for key, c in self._columns.items() if not _matches(c, names)}
        key, column = next(iter(missing.items()))
        shown = [_short(name) for name in names[:_NAMES_SHOWN]]
        near = difflib.get_close_matches(column, [_short(name) for name in names[:1000]], 1, 0.5)
        return InputError(
            f"{self._path} has no column {', '.join(map(repr, missing.values()))}. Its columns are "
            f"{', '.join(map(repr, shown))}{', ...' if len(names) > len(shown) else ''}. Rename "
            f"it, or set interface.csv_columns.{key}{f' (to {near[0]!r}?)' if near else ''}"
        )

    def _values(self, cells: list[str], first: bool) -> list[float | None] | None:
        header = self._header
        if not any(cell.strip() for cell in cells):
            return None
        if cells[0].startswith("#") and not any(_is_number(cell) for cell in cells[1:]):
            return None
        filled = len(cells)
        while not cells[filled - 1].strip():
            filled -= 1
        if len(cells) < len(header.names) or filled > len(header.names):
            hint = filled > len(header.names) and header.delimiter == ","
            raise ValueError(
                f"{len(cells)} cell(s) under {len(header.names)} column names"
                + (" (decimal commas need quotes or semicolons)" if hint else "")
            )
        texts = [cells[place].strip() for place in header.places]
        try:
            values = [self._number(*pair) for pair in zip(texts, header.places, strict=True)]
        except ValueError:
            if _names(cells) == header.names:
                return None
            if first and not any(c.isdigit() for c in texts[0]) and not any(map(_is_number, texts)):
                self._warn(f"skipped the row '{_short(' '.join(texts))}': units are not converted")
                return None
            raise
        return values if any(texts) else None

    def _number(self, text: str, place: int) -> float | None:
        if not text:
            return None
        try:
            value = _parse(text)
        except ValueError:
            name = _short(self._header.names[place])
            raise ValueError(f"{_short(text)!r} in column '{name}' is not a number") from None
        if mark := "," if "," in text else "." if "." in text else "":
            self._note_mark(mark, text, place)
        return value

    def _note_mark(self, mark: str, text: str, place: int) -> None:
        if not self._decimal_mark:
            self._decimal_mark = mark
            # Only files from a decimal-comma locale group thousands with a point.
            if mark == "," or self._header.delimiter == ";":
                self._doubtful = f"{text!r} (column '{_short(self._header.names[place])}')"
        elif mark != self._decimal_mark:
            raise ValueError(
                f"{_short(text)!r} mixes decimal commas with decimal points, or marks thousands"
            )
        if self._doubtful and not _MAYBE_THOUSANDS.fullmatch(text):
            self._doubtful = None


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _may_be_spaced_header(path: Path, number: int) -> bool:
    with open_text(path) as text:
        lines = iter(lambda: text.readline(MAX_LINE_LENGTH), "")
        below = (line.split() for line in itertools.islice(lines, number, number + MAX_TITLE_LINES))
        cells = next((cells for cells in below if cells), ["0", "0"])
    return len(cells) > 1 and any(map(_is_number, cells))


def _names(cells: Sequence[str]) -> list[str]:
    names = [cell.strip().lstrip("\ufeff") for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _matches(column: str, names: list[str]) -> list[int]:
    """An exact name wins, so that states `v` and `V` can both have a column."""
    exact = [place for place, name in enumerate(names) if name == column]
    loose = exact or [i for i, name in enumerate(names) if name.casefold() == column.casefold()]
    return loose or (_matches(_PLOTJUGGLER_TIME, names) if column == "time" else [])


def _parse(text: str) -> float:
    if "_" in text:  # Python would read 1_0 as ten
        raise ValueError(text)
    return float(text.replace(",", ".").replace("\u2212", "-"))


def _is_number(text: str) -> bool:
    try:
        _parse(text)
    except ValueError:
        return False
    return True


def _short(text: str) -> str:
    return text if len(text) <= 80 else text[:77] + "..."
