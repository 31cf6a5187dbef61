"""Finds the known rows that the stream keeps contradicting, and says what may be wrong.

    S <- max(0, S +- r - (BIAS + SCALE |rate| + HEADING sway) dt)

is Page's cumulative sum of the residual r of steps.py, less what a tolerable sensor adds. A row is
contradicted once S stays above what noise, lag and timing explain, or its state stands still while
it should move. Only motion in which the two agree ends that. See docs/states.md.
"""

import math
from typing import Any

import numpy as np
import sympy as sp

from ...compiled import compiled
from ...config import Config
from .steps import LEAST_FAULT, PATIENCE, RATE_LAG

NONE, DRIFTING, FROZEN = range(3)

# What the margin takes care of: units a second, a share of the rate, and radians.
_BIAS, _SCALE, _HEADING = 0.1, 0.2, 0.05
# Seconds by which a state may lag its rate, as a localiser's does, and its command.
_STATE_LAG, _COMMAND_LAG = 0.15, 0.5
_DEVIATIONS = 6.0  # Noise does not stay so far from where it was.
_SLOWEST_NOISE = 1.0  # Seconds of a random walk. What goes further than that is no noise.
_LASTING = 0.14  # Seconds: three states at 20 Hz, in which a late rate begins to show.
# A row is believed again after so many units and seconds, in which it is right to this share.
_PROOF_TRAVEL, _PROOF_SECONDS, _PROOF_SHARE = 0.2, 1.0, 0.1

_SUM = np.dtype([("excess", "f8"), ("lowest", "f8"), ("highest", "f8")])
_ROW = np.dtype(
    [
        ("fault", "i8"),
        ("building", "f8"),  # Seconds for which a sum has been above zero.
        # The evidence: first for the fault, and then against it.
        ("seconds", "f8"),
        ("moved", "f8"),
        ("implied", "f8"),
    ]
)


class Contradictions:
    """`texts` holds each contradicted row's description, by the index of its state."""

    def __init__(self, config: Config) -> None:
        self._config = config
        n = len(config.system.states)
        self._sums, self._rows = np.zeros((n, 2), _SUM), np.zeros(n, _ROW)
        self.texts: dict[int, str] = {}
        self.building = 0.0  # Seconds for which the first of them had been growing when found.

    def observe(self, channels: np.ndarray, dt: float, timing: float) -> dict[int, float]:
        """Follow the step just taken. Returns the rows that it clears, and the travel they lost."""
        if not _watch(channels, self._sums, self._rows, dt, timing):
            return {}
        cleared = {}
        for i, row in enumerate(self._rows):
            if row["fault"] and i not in self.texts:
                self.building = self.building if self.texts else float(row["building"])
                self.texts[i] = self._describe(i, row, channels[i])
                if row["fault"] == DRIFTING:
                    row["seconds"] = row["moved"] = row["implied"] = 0.0
            elif not row["fault"] and self.texts.pop(i, ""):
                # A stream that stalled comes back further on. One that does not has lost its way.
                behind = abs(row["moved"]) < 0.5 * abs(row["implied"]) and not channels[i]["driven"]
                cleared[i] = float(row["moved"] - row["implied"]) if behind else 0.0
                self._rows[i], self._sums[i] = 0, 0
        return cleared

    def _describe(self, i: int, row: Any, channel: Any) -> str:
        name = self._config.system.states[i]
        seen, said = row["moved"] / row["seconds"], row["implied"] / row["seconds"]
        if row["fault"] == FROZEN:
            seen, said, cause = 0.0, channel["rate"], "the state is frozen"
            cause += ", or the robot is held" if channel["driven"] else ""
        elif abs(seen) < 0.1 * abs(said):
            cause = f"a bias or the wrong unit in the rate, or {name} is frozen"
        elif abs(said) < 0.1 * abs(seen):
            cause = f"a rate that is always zero, or the wrong unit in {name}"
        elif seen * said < 0.0:
            cause = "the wrong sign" + ("" if 0.7 < -seen / said < 1.4 else ", or a large bias")
        else:
            cause = f"the wrong unit (a factor of {seen / said:.2g}), or a large bias"
        turns = self._config.plant.mean.row(i).has(sp.cos, sp.sin)
        if turns and row["fault"] == DRIFTING:
            cause += ", or a velocity in the wrong frame"
        return (
            f"the states contradict the known row {name}' = {self._config.system.known[name]}: "
            f"{name} changes by {seen:.2g} a second where the row gives {said:.2g}. "
            f"Likely cause: {cause}"
        )


@compiled
def _exceeds(channel: Any, total: Any, sign: float, dt: float, timing: float) -> bool:
    """Add a step to the sum of one sign. Returns whether that is more than can be explained."""
    rate, earlier = sign * channel["rate"], sign * channel["earlier_rate"]
    if total["excess"] == 0.0:
        total["lowest"] = total["highest"] = earlier
    total["lowest"], total["highest"] = min(total["lowest"], rate), max(total["highest"], rate)
    tolerated = (_BIAS + _SCALE * abs(rate) + _HEADING * channel["sway"]) * dt
    if channel["driven"]:  # A robot that falls short of its command may be stuck.
        tolerated += max(-sign * channel["implied"], 0.0)
    total["excess"] = max(total["excess"] + sign * channel["settled"] - tolerated, 0.0)
    step = math.sqrt(max(channel["variance"], channel["least_variance"]))
    noise = max(step, min(channel["wander"], step * math.sqrt(_SLOWEST_NOISE / timing)))
    state_lag = _COMMAND_LAG if channel["driven"] else _STATE_LAG
    lag = RATE_LAG * (rate - total["lowest"]) + state_lag * (total["highest"] - rate)
    mistiming = timing * max(total["highest"], -total["lowest"])
    hidden = min(channel["resolution"], 2.0 * LEAST_FAULT)
    return total["excess"] > LEAST_FAULT + hidden + _DEVIATIONS * noise + lag + mistiming


@compiled
def _gather(row: Any, channel: Any, dt: float) -> None:
    row["seconds"] += dt
    row["moved"] += channel["moved"]
    row["implied"] += channel["implied"]


@compiled
def _watch(
    channels: np.ndarray, sums: np.ndarray, rows: np.ndarray, dt: float, timing: float
) -> bool:
    """Returns whether the fault of some row has changed."""
    changed = False
    for i in range(channels.size):
        channel, row = channels[i], rows[i]
        fault = row["fault"]
        if not channel["known"]:
            continue
        if fault == FROZEN:
            if channel["overdue"] == 0.0:
                row["fault"], row["moved"] = NONE, channel["moved"]
        elif fault == DRIFTING:
            _gather(row, channel, dt)
            travel = max(abs(row["moved"]), abs(row["implied"]))
            if travel >= _PROOF_TRAVEL and row["seconds"] >= _PROOF_SECONDS:
                if abs(row["moved"] - row["implied"]) <= _PROOF_SHARE * travel:
                    row["fault"] = NONE
                row["seconds"] = row["moved"] = row["implied"] = 0.0
        elif channel["overdue"] > PATIENCE:
            row["fault"], row["building"] = FROZEN, channel["stood"]
            row["seconds"], row["moved"], row["implied"] = channel["stood"], 0.0, channel["owed"]
        else:
            ahead = _exceeds(channel, sums[i, 0], 1.0, dt, timing)
            behind = _exceeds(channel, sums[i, 1], -1.0, dt, timing)
            growing = max(sums[i, 0]["excess"], sums[i, 1]["excess"]) > 0.2 * LEAST_FAULT
            row["building"] = row["building"] + dt if growing else 0.0
            if not (ahead or behind):
                row["seconds"] = row["moved"] = row["implied"] = 0.0
            else:
                lasting = row["seconds"] > 0.0 and row["seconds"] + dt >= _LASTING
                _gather(row, channel, dt)
                row["fault"] = DRIFTING if lasting else NONE
        changed = changed or row["fault"] != fault
    return changed
