"""Whether one state can follow another, and the residual of those that do.

    r_i = x_i(t + dt) - x_i(t) - dt (rate_i(t) + rate_i(t + dt)) / 2

rate_i is the known row of state i. With true sensors r_i is zero, whatever the learned rows are.
A learned row can only be held against its prior and its own past. See docs/states.md.
"""

import math
from typing import Any

import numpy as np

from ...compiled import compiled
from .channels import DRIFT, GAINS, SWAY, VALUE

FITS, SURPRISING, IMPOSSIBLE = range(3)

LEAST_FAULT = 0.05  # Metres or radians. Less is counted in the margin, and stops no robot.
RATE_LAG = 0.3  # Seconds by which a rate may lag its state: ten samples averaged at 20 Hz.
PATIENCE = 0.21  # Seconds for which a value may be overdue: a sensor of 5 Hz in a faster stream.
FIRST_STEPS = 2  # Before which nothing is known of the noise, and no frame is established.
_FIRST_TOLERANCE = 0.1  # Metres or radians, for those steps: a driver may begin with a default.
_LEAST_SPIKE = 0.002  # Metres or radians. Less is not worth the loss of a state.
_DEVIATIONS = 7.0  # Never by chance, even at a kilohertz.
_SURPRISE = 5.0  # Times the fastest that a state has changed, or that full effort would change it.
_COARSEST = 0.1  # An encoder of 64 counts a turn. Assumed until a finer change is seen.
_UNSEEN_SPEED = 1.5  # Times the peak speed, for what the robot did between two distant states.
_LONGEST_HOLD = 0.25  # Seconds for which a driver repeats a slower sensor's value.
_CREEP = 0.02  # Units a second that a parked robot's gyro or tachometer may read.
_LIVELY = 8  # Changes in a row, after which a sensor is not expected to repeat a value.
_ROUNDING = 1e-5  # Units: what single precision loses at 100 m.
_NOISE_STEPS = 100  # Gives the noise to about 10%.
_PEAK_MEMORY = 30.0  # Seconds.


@compiled
def _change(channel: Any, first: float, second: float) -> float:
    change = second - first
    if channel["angle"] and abs(change) > math.pi:
        return (change + math.pi) % math.tau - math.pi
    return change


@compiled
def _reach(row: np.ndarray, effort: np.ndarray) -> float:
    """The most that the controls add to a rate."""
    total = 0.0
    for c in range(effort.size):
        total += abs(row[GAINS + c]) * effort[c]
    return total


@compiled
def _restarted(channels: np.ndarray, reading: np.ndarray, timing: float) -> bool:
    """Whether the pose is at the origin, where a driver that has restarted puts it."""
    for i in range(channels.size):
        noise = _DEVIATIONS * math.sqrt(channels[i]["variance"]) + _LEAST_SPIKE
        near = noise + timing * abs(reading[i, DRIFT])
        if channels[i]["known"] and abs(reading[i, VALUE]) > near:
            return False
    return True


@compiled
def judge(
    channels: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    effort: np.ndarray,
    dt: float,
    timing: float,
    gap: bool,
    steps: int,
) -> int:
    """Whether the reading `second` can come `dt` after `first`, each mistimed by up to `timing`.

    `steps` have been taken so far. Each known channel is left with the step's shift.
    """
    verdict, span, settled = FITS, max(dt, timing), steps >= FIRST_STEPS
    reset = gap and _restarted(channels, second, timing)
    for i in range(channels.size):
        channel = channels[i]
        change = _change(channel, first[i, VALUE], second[i, VALUE])
        before, after = first[i, DRIFT], second[i, DRIFT]
        reach = max(_reach(first[i], effort), _reach(second[i], effort))
        unseen = dt + min(channel["stood"], _LONGEST_HOLD) + channel["overdue"]
        if not channel["known"]:
            fastest = max(abs(before) + reach + channel["unmodelled"], channel["peak_slope"])
            if settled and abs(change) > _SURPRISE * fastest * max(span, unseen):
                verdict = max(verdict, SURPRISING)
            continue
        # The rate may have changed at any moment of the step, and the control may act late.
        low = (min(before, after) - reach) * dt + min(channel["owed"], 0.0)
        high = (max(before, after) + reach) * dt + max(channel["owed"], 0.0)
        if gap or channel["overdue"] > 0.0:
            low, high = min(low, 0.0), max(high, 0.0)
        leap = abs(after - before)
        slack = timing * (max(abs(before), abs(after)) + reach) + leap * (unseen - dt)
        slack += 1.1 * min(channel["resolution"], _COARSEST)
        if not reset:
            swerve = 0.5 * channel["peak_change"] * unseen
            slack += unseen * min(swerve, _UNSEEN_SPEED * channel["peak_slope"])
        noise = math.sqrt(max(channel["variance"], channel["least_variance"]))
        noise *= 1.0 + 8.0 / max(steps, 1)  # A few steps can show a tenth of it.
        tolerance = _DEVIATIONS * noise + (_LEAST_SPIKE if settled else _FIRST_TOLERANCE)
        beyond = max(low - change, change - high) - slack
        if change == 0.0 or (not gap and abs(change - channel["slope"] * dt) <= tolerance):
            beyond = 0.0  # It stands, or goes on as it did. Whether it should is a matter of time.
        channel["shift"] = change - 0.5 * (before + after) * dt
        channel["beyond"], channel["tolerance"] = beyond, tolerance
        # A leap of the rate that the state shows nothing of.
        unshown = max(abs(change - before * dt), 3.0 * noise, _LEAST_SPIKE) < 0.25 * leap * dt
        unheard_of = leap > _SURPRISE * channel["peak_change"] * max(span, unseen)
        if beyond > tolerance or (unshown and unheard_of and settled and not gap):
            verdict = IMPOSSIBLE
    return verdict


@compiled
def _follow_standstill(channel: Any, change: float, dt: float) -> None:
    """Count what a value that repeats owes to its row. A late sensor pays when it next changes."""
    rate, overdue = channel["rate"], False
    channel["settled"] = channel["residual"] - channel["owed"] if change != 0.0 else 0.0
    if change != 0.0:
        channel["changes"] = 1.0 + (channel["changes"] if channel["stood"] == 0.0 else 0.0)
        channel["resolution"] = min(channel["resolution"], abs(change))
        channel["stood"], channel["owed"], channel["rate_then"] = 0.0, 0.0, rate
    else:
        owed, hidden = channel["owed"] + channel["implied"], _ROUNDING
        # A sensor that never repeated itself now repeats both the value and its rate.
        stuck = rate == channel["rate_then"] and channel["changes"] >= _LIVELY
        if channel["driven"] or not stuck:
            owed = math.copysign(max(abs(owed) - _CREEP * dt, 0.0), owed)
            hidden = LEAST_FAULT + _DEVIATIONS * math.sqrt(channel["variance"])
            hidden += (RATE_LAG + dt) * max(abs(channel["rate_then"]) - abs(rate), 0.0)
        hidden = max(hidden, 1.5 * min(channel["resolution"], _COARSEST))
        channel["stood"], channel["owed"] = channel["stood"] + dt, owed
        overdue = abs(owed) > hidden or channel["overdue"] > PATIENCE
    if overdue:
        channel["overdue"] += dt
        channel["deferred"] += channel["residual"]
        channel["residual"] = 0.0
    else:
        channel["residual"] += channel["deferred"]
        channel["overdue"] = channel["deferred"] = 0.0


@compiled
def take(
    channels: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    u: np.ndarray,
    shifts: np.ndarray,
    dt: float,
    timing: float,
    gap: bool,
    steps: int,
) -> bool:
    """Learn from a step under the mean control `u`, less its `shifts`. `u` is NaN if unknown.

    Returns whether the state is a repeat of one that the robot has since left.
    """
    span, fading = max(dt, timing), math.exp(-dt / _PEAK_MEMORY)
    same, overdue = True, False
    for i in range(channels.size):
        channel = channels[i]
        change = _change(channel, first[i, VALUE], second[i, VALUE])
        moved, same = change - shifts[i], same and change == 0.0
        pushed = 0.0
        for c in range(u.size if channel["driven"] else 0):
            pushed += 0.5 * (first[i, GAINS + c] + second[i, GAINS + c]) * u[c]
        blind = (gap and change != 0.0) or not math.isfinite(pushed)
        rate = second[i, DRIFT] + (pushed if math.isfinite(pushed) else 0.0)
        implied = moved if blind else (0.5 * (first[i, DRIFT] + second[i, DRIFT]) + pushed) * dt
        channel["earlier_rate"] = channel["rate"] if steps else first[i, DRIFT]
        channel["moved"], channel["rate"], channel["sway"] = moved, rate, second[i, SWAY]
        channel["implied"] = implied if channel["known"] else 0.0
        channel["residual"] = moved - implied if channel["known"] else 0.0
        leap = abs(rate - channel["earlier_rate"])
        held = span + min(channel["stood"], _LONGEST_HOLD) + channel["overdue"]
        channel["peak_slope"] = max(channel["peak_slope"] * fading, abs(moved) / held)
        channel["peak_change"] = max(channel["peak_change"] * fading, leap / held)
        thaws = channel["overdue"] > 0.0
        _follow_standstill(channel, change, dt)
        overdue = overdue or channel["overdue"] > 0.0
        if not (blind or thaws or channel["overdue"] > 0.0):
            # Against the last residual, so that a steady contradiction does not pass for noise.
            rough = moved - implied - channel["residual_rate"] * dt
            weight = 1.0 / min(steps + 1, _NOISE_STEPS)
            channel["variance"] += weight * (0.5 * rough**2 - channel["variance"])
            channel["slope"], channel["residual_rate"] = moved / span, (moved - implied) / span
    return same and overdue
