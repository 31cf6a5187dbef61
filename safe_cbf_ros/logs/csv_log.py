"""A CSV file's rows as states and commands."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..config import Config
from ..errors import ConfigError, InputError
from .csv_format.layout import NANOSECONDS, TIME, Columns
from .csv_format.timescale import Timescale
from .csv_table import CsvTable
from .log import Entry, Log

_SAMPLED_ROWS = 2000  # that settle the time's unit


def columns_of(config: Config) -> Columns:
    """Return the columns that the configuration names, with the states before the controls."""
    mapped = config.interface.csv_columns
    names = (*config.system.states, *config.system.controls)
    for name in mapped:
        if name not in (known := (TIME, NANOSECONDS, *names)):
            raise ConfigError(f"interface.csv_columns.{name} is none of {', '.join(known)}")
    values = {name: mapped.get(name, name) for name in names}
    return Columns(mapped.get(TIME), mapped.get(NANOSECONDS), values)


class CsvLog(Log):
    """A row gives the state at its time, then the command from that time on.

    Rows may be sparse. A command stays until its next cell; a state is complete once each of its
    columns has had a new cell.
    """

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._config = path, config
        self.warnings = []
        self._table = table = CsvTable(path, columns_of(config), self._warn)
        self._columns = [table.layout.label(place) for place in table.layout.values]
        useful = (row for row in table.rows() if any(v is not None for v in row.values))
        if not (rows := list(itertools.islice(useful, _SAMPLED_ROWS))):
            raise InputError(f"{path} has a header but no rows with a state or a command")
        try:
            self._timescale = Timescale(table, rows, config)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        if self._timescale.doubt:
            self._warn(self._timescale.doubt)
        self.source = f"columns {', '.join((self._timescale.source, *self._columns))}"

    def entries(self) -> Iterator[Entry]:
        n, max_skew = len(self._config.system.states), self._config.interface.max_latency
        held = [math.nan] * len(self._columns)
        fresh: dict[int, float] = {}
        tally: Counter[str] = Counter()
        previous = state_time = math.nan
        for row in self._table.rows():
            try:
                received, t = self._timescale.seconds(row)
            except ValueError as error:
                raise InputError(f"{self.path}, line {row.line}: {error}") from None
            tally["rows"] += 1
            tally["back"] += t < previous
            previous, commanded = t, False
            for index, value in enumerate(row.values):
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
                tally["same time"] += t == state_time
                state_time = t
                yield Entry("state", received, t, np.array(held[:n]))
            if commanded and not any(map(math.isnan, held[n:])):
                yield Entry("control", received, t, np.array(held[n:]))
        self._review(tally, held)

    def _review(self, tally: Counter[str], held: list[float]) -> None:
        for column, value in zip(self._columns, held, strict=True):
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
        if tally["same time"] > tally["states"] / 2:
            self._warn(
                "most states share their time with the one before, and are not learned: "
                "save the time with more digits"
            )

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < 20:
            self.warnings.append(text)
