"""A CSV file's rows as states and commands."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..config import Config
from ..errors import ConfigError, InputError
from .csv_table import CsvTable, Row
from .log import Entry, Log

_MAX_SECONDS = 1e11  # dates are below this in seconds, and above it in any finer unit
_SLOW_SPACING = 1.0


def columns_of(config: Config) -> dict[str, str]:
    """Return the column of the time, each state and each control, in that order."""
    names = ("time", *config.system.states, *config.system.controls)
    for name in config.interface.csv_columns:
        if name not in names:
            raise ConfigError(f"interface.csv_columns.{name} is none of {', '.join(names)}")
    return {name: config.interface.csv_columns.get(name, name).strip() for name in names}


class CsvLog(Log):
    """A row gives the state at its time, then the command from that time on.

    Rows may be sparse. A command stays until its next cell; a state is complete once each of its
    columns has had a new cell.
    """

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._config = path, config
        self.warnings = []
        columns = columns_of(config)
        self._columns = list(columns.values())
        self._table = CsvTable(path, columns, self._warn)
        self.source = f"columns {', '.join(self._columns)}"

    def entries(self) -> Iterator[Entry]:
        n, max_skew = len(self._config.system.states), self._config.interface.max_latency
        held = [math.nan] * (len(self._columns) - 1)
        fresh: dict[int, float] = {}
        tally: Counter[str] = Counter()
        previous = math.nan
        for row in self._table.rows():
            t = self._time_of(row)
            tally["rows"] += 1
            tally["back"] += t < previous
            tally["slow"] += t - previous >= _SLOW_SPACING
            previous, commanded = t, False
            for index, value in enumerate(row.values[1:]):
                if value is None:
                    continue
                if not math.isfinite(value):
                    tally["not finite"] += 1
                    continue
                held[index] = value
                if index < n:
                    fresh[index] = t
                else:
                    commanded = True
            if len(fresh) == n and all(abs(t - then) <= max_skew for then in fresh.values()):
                fresh.clear()
                tally["states"] += 1
                yield Entry("state", t, t, np.array(held[:n]))
            if commanded and not any(map(math.isnan, held[n:])):
                yield Entry("control", t, t, np.array(held[n:]))
        self._review(tally, held)

    def _time_of(self, row: Row) -> float:
        t = row.values[0]
        if t is None or not math.isfinite(t):
            raise InputError(f"{self.path}, line {row.line}: the row has no time")
        if abs(t) > _MAX_SECONDS:
            raise InputError(f"{self.path}, line {row.line}: time {t:.3g} is not in seconds")
        return t

    def _review(self, tally: Counter[str], held: list[float]) -> None:
        if not tally["rows"]:
            raise InputError(f"{self.path} has a header but no rows")
        for column, value in zip(self._columns[1:], held, strict=True):
            if math.isnan(value):
                raise InputError(f"{self.path} has no finite number in column '{column}'")
        if not tally["states"]:
            raise InputError(f"{self.path} never has all states within interface.max_latency")
        if tally["back"] > tally["rows"] / 3:
            raise InputError(f"{self.path} is not in the order of time: sort its rows")
        if tally["back"]:
            self._warn(f"time goes back {tally['back']} times; no sample spans such a jump")
        if tally["not finite"]:
            self._warn(f"{tally['not finite']} cells are not finite: read as empty")
        if tally["slow"] > tally["rows"] / 2:
            self._warn("most rows are a second or more apart: is the time in seconds?")

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < 20:
            self.warnings.append(text)
