"""Settles what a file's times count, from its first rows, and turns them into seconds."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from ...config import Config
from ..csv_table import CsvTable, Row
from .cells import is_number, parse_number, short
from .time_names import SECONDS_IN, split_unit

_EPOCH = (946_684_800, 4_102_444_800)  # the years 2000 to 2100, in seconds
_MAX_SECONDS = 10**11  # dates are below this in seconds, and above it in any finer unit
_LARGE_SECONDS = 10**6  # beyond it, a float loses nanoseconds
# States a second apart look the same as 1 kHz in milliseconds. No robot is logged at 50 kHz.
_SLOW_SPACING, _FAST_SPACING = 1.0, 2e-5
_SLOW_PERIODS = 10  # a plant with a long `system.period` may be logged this much more slowly
_ROSTOPIC_TIMES = ("%time", "field.header.stamp")
_GUESSED_UNITS = ("s", "ms", "us", "ns")


class Timescale:
    """Raises ValueError, with the cause and the setting that settles it."""

    def __init__(self, table: CsvTable, rows: Sequence[Row], config: Config) -> None:
        self._layout = layout = table.layout
        self._config = config
        self._slow = max(_SLOW_SPACING, _SLOW_PERIODS * config.system.period)
        self._label = layout.label(layout.time)
        self._bare = rows[0].stamp.bare
        self._fraction_unit = self._find_fraction(rows) if self._bare else None
        self._unit = "s"
        self.doubt = ""
        if self._bare and not self._fraction_unit:
            self._unit = self._find_unit(rows, table.time_unit)
        times = (self._exact(row) for row in rows)
        self._origin = next((t for t in times if abs(t) > _LARGE_SECONDS), Decimal(0))

    @property
    def source(self) -> str:
        """The time's columns, and how they are read."""
        if self._fraction_unit and (place := self._layout.fraction) is not None:
            return f"{self._label} (s) + {self._layout.label(place)} ({self._fraction_unit})"
        return self._label if self._unit == "s" else f"{self._label} (read as {self._unit})"

    def seconds(self, row: Row) -> tuple[float, float]:
        """Return a row's time as the file has it, and from an origin that keeps all its digits."""
        if row.stamp.bare != self._bare:
            raise ValueError(f"column '{self._label}' mixes numbers with dates or durations")
        t = self._exact(row)
        if abs(t) > _MAX_SECONDS:
            raise ValueError(
                f"time {row.stamp.value:.3g} is not in {self._unit}: see interface.csv_time_unit"
            )
        return float(t), float(t - self._origin)

    def _exact(self, row: Row) -> Decimal:
        t = row.stamp.value * SECONDS_IN[self._unit]
        if unit := self._fraction_unit:
            if not _is_fraction(row, unit):
                raise ValueError(
                    f"{row.stamp.value:.12g} and {short(row.fraction)!r} are not whole seconds "
                    f"and the {unit} of a second: see interface.csv_columns"
                )
            t += int(parse_number(row.fraction)) * SECONDS_IN[unit]
        return t

    def _find_fraction(self, rows: Sequence[Row]) -> str | None:
        """The unit of a second column that completes whole seconds, if there is one."""
        interface, layout = self._config.interface, self._layout
        if layout.fraction is None:
            return None
        if "nanoseconds" in interface.csv_columns:
            return "ns"
        stem, unit = split_unit(layout.names[layout.fraction])
        own_stem, own_unit = split_unit(layout.names[layout.time])
        named = unit in ("ms", "us", "ns") and stem in (own_stem, "")
        unit = unit if unit and named else "ns"
        if (interface.csv_time_unit or own_unit or "s") != "s":
            return None
        if not all(_is_fraction(row, unit) for row in rows):
            return None
        if named:
            return unit
        # With no name to go by: seconds that repeat, beside a count too large for microseconds.
        repeats = sum(a.stamp == b.stamp and a.fraction != b.fraction for a, b in pairwise(rows))
        large = max(parse_number(row.fraction) for row in rows) >= 1e6
        return unit if large and 2 * repeats >= len(rows) - 1 > 0 else None

    def _find_unit(self, rows: Sequence[Row], unit_row: str | None) -> str:
        times = [row.stamp.value for row in rows if row.values[0] is not None]
        steps = [abs(b - a) for a, b in pairwise(times) if a != b]
        step = median_low(steps) if steps else Decimal(0)
        size = median_low(abs(row.stamp.value) for row in rows)
        name = self._layout.names[self._layout.time]
        if unit := self._config.interface.csv_time_unit:
            return unit
        if unit := split_unit(name)[1] or unit_row:
            if step and not _FAST_SPACING < (spacing := step * SECONDS_IN[unit]) < self._slow:
                self.doubt = (
                    f"states are {float(spacing):.3g} s apart: is the time in {unit}, as the "
                    "header says? interface.csv_time_unit overrides it"
                )
            return unit
        if name in _ROSTOPIC_TIMES and step * SECONDS_IN["ns"] > _FAST_SPACING:
            return "ns"  # also in simulated time, which starts at zero
        brisk = [unit for unit in _GUESSED_UNITS if step * SECONDS_IN[unit] < self._slow]
        for unit in brisk:
            if _EPOCH[0] <= size * SECONDS_IN[unit] < _EPOCH[1]:
                return unit
        if "s" in brisk and size <= _MAX_SECONDS:
            return "s"
        raise ValueError(self._ambiguity(times, step, size))

    def _ambiguity(self, times: list[Decimal], step: Decimal, size: Decimal) -> str:
        shown = f"column '{self._label}' goes in steps of {float(step):.6g}"
        if step == 1 and len(set(times)) < len(times) / 2:
            return (
                f"{shown}, and its rows share their times. If these are whole seconds, name the "
                "column with the rest in interface.csv_columns.nanoseconds; else set "
                "interface.csv_time_unit"
            )
        if step == 1 and size < len(times) and not self._layout.names[self._layout.time]:
            return (
                f"{shown}, like row numbers. Name the time in interface.csv_columns.time or, if "
                "this is it, set interface.csv_time_unit"
            )
        period = Decimal(self._config.system.period)
        gaps = {unit: abs((step * SECONDS_IN[unit] / period).ln()) for unit in _GUESSED_UNITS}
        likely = min(gaps, key=gaps.__getitem__)
        rate = (
            f" ({likely} would mean {float(1 / (step * SECONDS_IN[likely])):.4g} Hz)"
            if step
            else ""
        )
        return (
            f"{shown}, which does not show its unit. Set interface.csv_time_unit to s for "
            f"seconds, ms for milliseconds, us or ns{rate}"
        )


def _is_fraction(row: Row, unit: str) -> bool:
    if not is_number(row.fraction) or row.stamp.value != row.stamp.value.to_integral_value():
        return False
    count = parse_number(row.fraction)
    return count.is_integer() and 0 <= count < 1 / SECONDS_IN[unit]
