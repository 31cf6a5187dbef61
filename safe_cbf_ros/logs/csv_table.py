"""Rows of numbers from a CSV file, as spreadsheets, scripts and PlotJuggler save one."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from ..errors import InputError
from ..text import open_text
from .csv_format.cells import Stamp, is_number, parse_number, parse_stamp, short, split_lines
from .csv_format.layout import MAX_TITLE_LINES, Columns, find_layout, names_in
from .csv_format.time_names import split_unit

MAX_LINE_LENGTH = 1 << 20
_ZEROS = re.compile("\0+")
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
# `ros2 topic echo` prints these among its rows.
_LOST_MESSAGE = re.compile(r"A message was lost!!!|\s*total count( change)?:")


class Row(NamedTuple):
    """The wanted cells of one line; None stands for an empty one."""

    line: int
    stamp: Stamp
    fraction: str  # the cell that may hold the rest of a second
    values: list[float | None]


class CsvTable:
    """Streams the wanted columns of a file."""

    def __init__(self, path: Path, columns: Columns, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self._decimal_mark = ""
        self._doubtful: str | None = None  # the first cell with the mark, until one settles it
        self._line_ended = True
        self.time_unit: str | None = None  # from a row of units, once it has been read
        with open_text(path) as text:
            start = list(itertools.islice(self._lines(text), 2 * MAX_TITLE_LINES))
        self.layout = find_layout(path, start, columns)

    def rows(self) -> Iterator[Row]:
        """Yield every row that is not blank. Raises InputError, naming the line."""
        layout, first = self.layout, True
        with open_text(self._path) as text:
            lines = itertools.islice(self._lines(text), layout.skipped, None)
            reader = split_lines(lines, layout.delimiter)
            while True:
                line = layout.skipped + reader.line_num + 1
                try:
                    cells = next(reader, None)
                    if cells is None:
                        break
                    row = self._row(line, cells, first)
                except InputError:
                    raise
                except (csv.Error, ValueError) as error:
                    if self._line_ended or first or layout.skipped + reader.line_num > line:
                        cause = "unbalanced quotes: " if isinstance(error, csv.Error) else ""
                        raise InputError(f"{self._path}, line {line}: {cause}{error}") from None
                    self._warn(f"{self._path.name} is cut short in line {line}: skipped it")
                    break
                if row is not None:
                    first = False
                    yield row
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
            if _LOST_MESSAGE.match(line):
                self._warn("`ros2 topic echo` lost messages while it wrote this file")
                line = "\n"
            yield line

    def _row(self, line: int, cells: list[str], first: bool) -> Row | None:
        layout, width = self.layout, len(self.layout.names)
        if not any(cell.strip() for cell in cells):
            return None
        if cells[0].startswith("#") and not any(is_number(cell) for cell in cells[1:]):
            return None
        filled = len(cells)
        while not cells[filled - 1].strip():
            filled -= 1
        if len(cells) < width or filled > width:
            if names_in(cells, layout.delimiter) == layout.names:
                return None
            if not any(layout.names):
                raise ValueError(f"{len(cells)} cell(s), where the first row has {width}")
            hint = filled > width and layout.delimiter == ","
            raise ValueError(
                f"{len(cells)} cell(s) under {width} column names"
                + (" (decimal commas need quotes or semicolons)" if hint else "")
            )
        time, *texts = (cells[place].strip() for place in (layout.time, *layout.values))
        try:
            stamp = self._stamp(time)
            values = [self._number(*pair) for pair in zip(texts, layout.values, strict=True)]
        except ValueError:
            if names_in(cells, layout.delimiter) == layout.names:
                return None
            if first and not any(map(str.isdigit, time)) and not any(map(is_number, texts)):
                self.time_unit = split_unit(time)[1] or self.time_unit
                units = short(" ".join((time, *texts)))
                self._warn(f"skipped the row '{units}': but for the time, units are not converted")
                return None
            raise
        if stamp is None:
            if time or any(texts):
                raise ValueError("the row has no time")
            return None
        fraction = "" if layout.fraction is None else cells[layout.fraction].strip()
        return Row(line, stamp, fraction, values)

    def _stamp(self, text: str) -> Stamp | None:
        try:
            stamp = parse_stamp(text)
        except ValueError as error:
            name = self.layout.label(self.layout.time)
            raise ValueError(f"{short(text)!r} in column '{name}' {error}") from None
        if stamp and stamp.bare:
            self._number(text, self.layout.time)  # for its decimal mark
        return stamp

    def _number(self, text: str, place: int) -> float | None:
        if not text:
            return None
        try:
            value = parse_number(text)
        except ValueError:
            name = self.layout.label(place)
            raise ValueError(f"{short(text)!r} in column '{name}' is not a number") from None
        if mark := "," if "," in text else "." if "." in text else "":
            self._note_mark(mark, text, place)
        return value

    def _note_mark(self, mark: str, text: str, place: int) -> None:
        if not self._decimal_mark:
            self._decimal_mark = mark
            # Only files from a decimal-comma locale group thousands with a point.
            if mark == "," or self.layout.delimiter == ";":
                self._doubtful = f"{text!r} (column '{self.layout.label(place)}')"
        elif mark != self._decimal_mark:
            raise ValueError(
                f"{short(text)!r} mixes decimal commas with decimal points, or marks thousands"
            )
        if self._doubtful and not _MAYBE_THOUSANDS.fullmatch(text):
            self._doubtful = None
