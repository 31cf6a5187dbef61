"""Whether a sample shows a robot that does not answer its commands.

A trusted model expects the rate f + g u of each row. Against that stand two ways not to answer:

    held:  xdot = 0    brakes, an obstacle, static friction
    limp:  xdot = f    no power, no grip

Each has a CUSUM of its log-likelihood ratio. See docs/response.md.
"""

from typing import NamedTuple

import numpy as np

from ...gp.posterior import Posterior
from ...streams.sample import Sample
from ...streams.scales import Scales
from ..misfit import misfit_variance

HELD, LIMP = range(2)

_STALLED, _MOST_EVIDENCE = 3.0, 12.0  # Log-odds: 20 to 1, and what a few answers undo.
_KEPT = 0.97  # Of the evidence at each sample, so that it fades once nothing is asked.
_FITS = 4.0  # Deviations, beyond which a rate is not that of a stall.
_SURPRISE = 3.0  # Deviations, beyond which it is not the model's.
_REST_DOUBT = 0.1  # Of a row's scale: how wrong a model may be where its prior expects rest.
_COUPLED = 0.3  # Cosine between two rows' gains. Learned gains stray by less.
_WEAKEST = 0.005  # Of the strongest effect of the controls. A weaker one is the model's noise.
_LEAST_NOISE = 0.002  # Of a row's scale: with exact sensors, less than this is standing still.


class Motion(NamedTuple):
    """Of each learned row in one sample."""

    noise: np.ndarray  # The deviation of its rate.
    away: np.ndarray  # Whether its state is other than zero.
    moving: np.ndarray


class Finding(NamedTuple):
    """What one sample showed. Vectors cover the learned rows."""

    stalled: np.ndarray  # Rows that do not answer.
    affected: np.ndarray  # Those, and the rows that the same controls drive.
    moving: np.ndarray  # Rows that do not stand still.
    answered: np.ndarray  # Rows that are not limp.
    large: bool  # Whether the command is beyond the deadband.
    asked: bool  # And so is the part of it that goes unanswered.
    surprising: np.ndarray  # Rows beyond the trusted model's band.
    expected: np.ndarray


def _coupled(gains: np.ndarray, stalled: np.ndarray) -> np.ndarray:
    """A locked joint changes how its neighbours answer, too."""
    directions = gains / np.maximum(np.linalg.norm(gains, axis=1), 1e-300)[:, None]
    return stalled | (np.abs(directions @ directions[stalled].T) > _COUPLED).any(axis=1)


class StallTest:
    """Judges a sequence of samples."""

    def __init__(self, scales: Scales) -> None:
        plant = scales.prior.plant
        self._scales, self._rows = scales, scales.prior.learned
        self._deadband = scales.config.model.deadband
        known = [row for row in range(len(plant.states)) if row not in plant.learned]
        integrated = plant.mean[known, :].free_symbols
        self._speeds = np.array([plant.states[row] in integrated for row in plant.learned])
        self._evidence = np.zeros((2, len(self._rows)))
        self._moved = np.ones(len(self._rows), dtype=bool)
        self._first_effect = np.zeros(len(self._rows))  # g u, as a row came to stand.

    def reset(self) -> None:
        self._evidence = np.zeros_like(self._evidence)

    def motion(self, sample: Sample, noise_known: bool = True) -> Motion:
        rate, noise = np.abs(sample.prior + sample.y), np.sqrt(sample.sensor_variance)
        if not noise_known:  # The sample's own is then a cautious guess.
            noise = np.minimum(noise, rate)
        noise = np.maximum(noise, _LEAST_NOISE * self._scales.rows)
        away = np.abs(sample.x[self._rows]) * sample.noise_gain > _FITS * noise
        # A steady speed is no standstill: there the actuator may only be saturated.
        return Motion(noise, away, (rate > _FITS * noise) | (self._speeds & away))

    def judge(self, sample: Sample, trusted: Posterior, noise_known: bool = True) -> Finding:
        scales, rows, u = self._scales, self._rows, sample.u
        F, doubt = (part[rows] for part in trusted.relative_dynamics(sample.x))
        drift, gains, rate = F[:, 0], F[:, 1:], sample.prior + sample.y
        effect = gains @ u
        expected = drift + effect
        effect_std = np.sqrt(doubt[:, 1:] ** 2 @ u**2)
        model_std = np.hypot(doubt[:, 0], effect_std)
        misfit = misfit_variance(trusted.misfit, sample.prior)
        noise, away, moving = self.motion(sample, noise_known)

        # Standing still is also an equilibrium, if the drift can be that wrong.
        at_rest = _REST_DOUBT * scales.rows * (np.abs(sample.prior) < _FITS * noise)
        excuse = np.minimum(2.0 * model_std + at_rest, np.abs(drift)) + 0.5 * noise
        held = np.sign(expected) * np.maximum(np.abs(expected) - excuse, 0.0)
        # Where the drift may balance the command, only a change of command is owed an answer.
        self._first_effect = np.where(moving | self._moved, effect, self._first_effect)
        self._moved = moving
        balanced = away & (drift * effect < 0.0)
        owed = np.where(balanced, np.abs(effect - self._first_effect), np.inf)
        held = np.clip(held, -owed, owed)
        share = float(np.abs(u / scales.controls).max())
        blind = scales.blind & (not len(trusted.X)) & (not moving.any())
        held = np.where(blind, share * scales.rows, held)
        limp = np.sign(effect) * np.maximum(np.abs(effect) - _SURPRISE * effect_std, 0.0)
        # Within the deadband a moving robot's lack of answer is part of its dynamics.
        limp *= np.abs(gains) @ np.where(np.abs(u) > self._deadband * scales.controls, 1, 0) > 0.0

        std = np.array((noise, np.sqrt(noise**2 + misfit + doubt[:, 0] ** 2)))
        z, gap = np.array((rate, rate - drift)) / std, np.array((held, limp)) / std
        fits = np.array((~moving, np.abs(z[LIMP]) < _FITS))
        # Half the expected effect is still an answer. A held row would soon move under it.
        gap[LIMP] *= 0.5
        ratio = gap * (0.5 * gap - z)
        self._evidence = np.clip(_KEPT * self._evidence + ratio, 0.0, _MOST_EVIDENCE) * fits
        stalled: np.ndarray = self._evidence.max(axis=0) > _STALLED
        answered = ~stalled & (~fits[LIMP] | (z[LIMP] * np.sign(effect) > _SURPRISE))

        full = gains * scales.controls
        affected = _coupled(full, stalled) if stalled.any() else stalled
        asked = share > self._deadband and bool(stalled.any())
        if asked and not (stalled & blind).any():  # What only holds a weight asks for no motion.
            lacking = np.linalg.lstsq(full[affected], (expected - rate)[affected], _WEAKEST)[0]
            asked = bool(np.abs(lacking).max() > self._deadband)
        band = _SURPRISE * np.sqrt(noise**2 + sample.timing_variance + misfit + model_std**2)
        surprising = np.abs(rate - expected) > band
        large = share > self._deadband
        return Finding(stalled, affected, moving, answered, large, asked, surprising, expected)
