"""Tells whether a plant is at rest under a command that asks for nothing, and stays so.

Any other command would then move it for nothing, on the word of a model that may be unsure.
"""

import math
from collections.abc import Callable

import numpy as np

from ...config import Config
from ...gp.posterior import Posterior
from ...plant.symbolic.plant import difference
from ..verify.situation import Situation

SAG = 0.02  # Radians or metres by which a servo at rest may miss its command, under load.

_SLOW, _SERVO_SLOW = 0.02, 0.05  # Units a second: about what wheels and encoders resolve.
_CRAWL = 1e-3
_NOISES = 4.0  # Deviations of the sensors.
SAME_COMMAND = 0.03  # Of full control: about what a learned model misplaces its rest by.
_DOUBT = 2.0  # Deviations of the model, within which it does not gainsay that the plant rests.
_MOST_DOUBT = 0.15  # Of full control. A model that doubts all is no reason to let a load drop.
_DRIFT, _LEAST_DRIFT = 6.0, 1e-4  # Deviations of one state: over four of the difference of two.
# Seconds after a drift, in which the filter wins the lost margin back. A prompt one doubles them.
_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_SETTLING = 0.1  # Seconds that a position must have been sent for, before rest means arrival.


class Parking:
    """A `servo` holds its place whatever the model says. `config` is in relative commands."""

    def __init__(self, config: Config, servo: bool) -> None:
        system, plant, self._servo = config.system, config.plant, servo
        self._spans = 0.5 * np.subtract(system.control_max, system.control_min)
        self._slow = _SERVO_SLOW if servo else _SLOW
        self._angles = np.array(plant.angles, dtype=bool)
        rows = plant.mean.tolist()
        driven = [i in plant.learned or any(row[1:]) for i, row in enumerate(rows)]
        movers = {state for state, is_driven in zip(plant.states, driven) if is_driven}
        # The rows that are speeds. A clock, which follows from no driven state, need not rest.
        self._speeds = np.array(
            [not d and bool(r[0].free_symbols & movers) for d, r in zip(driven, rows)]
        )
        self._driven = np.array(driven)
        self._anchor: np.ndarray | None = None
        self._parked_by: list[float] = []
        self._drifted, self._pause = -math.inf, _PAUSE
        self._sent: tuple[float, list[float]] | None = None  # Since when, and what.

    def note(self, t: float, u: list[float]) -> None:
        """Take in each command that goes out."""
        if self._sent is None:
            self._sent = -math.inf, u
        elif u != self._sent[1]:
            self._sent = t, u

    def is_steady(self, t: float, u: np.ndarray) -> bool:
        since, sent = self._sent or (-math.inf, u.tolist())
        return t - since >= _SETTLING and u.tolist() == sent

    def is_still(self, posterior: Posterior, x: np.ndarray, exactly: bool = False) -> bool:
        """By the known kinematics alone. `exactly` allows for little but the sensors' noise."""
        slow = _CRAWL if exactly and not self._servo else self._slow
        return _is_slow(posterior, x, posterior.prior_mean, 0.0 * self._spans, slow, self._speeds)

    def allows_rest(self, situation: Situation, u: np.ndarray) -> bool:
        """Whether, for all that the model knows, u keeps the plant at rest."""
        posterior, frame, x = situation.posterior, situation.frame, situation.x
        if frame is not None and self._servo:
            return bool((np.abs(u - frame.neutral(x)) <= SAG * frame.follows).all())
        (F, std), w = posterior.relative_dynamics(x), posterior.prior_mean.relative(x, u)
        full, doubt = np.abs(F[:, 1:]) @ self._spans, std @ np.r_[1.0, np.abs(w)]
        slow = self._slow + SAME_COMMAND * full + np.minimum(_DOUBT * doubt, _MOST_DOUBT * full)
        return _is_slow(posterior, x, posterior.relative_mean, w, slow, self._driven)

    def holds(self, situation: Situation, u: np.ndarray, exactly: bool = False) -> bool:
        """Whether it is still and may stay so, for as long as the measured state bears that out."""
        t, x = situation.measured, situation.x
        anchor = self._anchor if self._sent and self._sent[1] == self._parked_by else None
        if anchor is not None and not self._servo:
            most = _DRIFT * situation.posterior.state_noise + _LEAST_DRIFT
            watched = self._speeds if self._speeds.any() else self._driven
            if (np.abs(difference(x, anchor, self._angles)) > most)[watched].any():
                prompt = t - self._drifted < 2.0 * self._pause
                self._pause = min(2.0 * self._pause, _LONGEST_PAUSE) if prompt else _PAUSE
                self._drifted = t
        self._anchor = None
        paused = 0.0 <= t - self._drifted < self._pause
        still = not paused and self.is_still(situation.posterior, x, exactly and anchor is None)
        if still and self.allows_rest(situation, u):
            self._anchor, self._parked_by = x if anchor is None else anchor, u.tolist()
        return self._anchor is not None


def _is_slow(
    posterior: Posterior,
    x: np.ndarray,
    mean: Callable[[np.ndarray], np.ndarray],
    w: np.ndarray,
    slow: np.ndarray | float,
    rows: np.ndarray,
) -> bool:
    noise, column = _NOISES * posterior.state_noise, np.r_[1.0, w]
    rate = mean(x) @ column
    excess = np.abs(rate) - slow
    for i in np.flatnonzero(noise) if (excess[rows] > 0.0).any() else ():
        excess -= np.abs(mean(x + noise[i] * (np.arange(len(x)) == i)) @ column - rate)
    return bool((excess[rows] <= 0.0).all())
