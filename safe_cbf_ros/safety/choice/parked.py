"""Tells whether a plant that is told to stop is staying where it is."""

import math

import numpy as np

from ..stopping.check import Stop

_SAME_COMMAND = 0.03  # Of a span: about what a learned model misplaces the command at rest by.
_DRIFT = 6.0  # Deviations of one measured h: over four of the difference of two.
_DOUBT = 2.0  # Deviations of the model, within which it does not gainsay that the plant rests.
_MOST_DOUBT = 0.15  # Of a span. A model that doubts all is no reason to let a load drop.
_PAUSE = 1.0  # Seconds after a drift, in which the filter wins the lost margin back.


class ParkedWatch:
    """The model must allow that the fallback holds the plant, and the measured h bear it out."""

    def __init__(self, idle: np.ndarray, spans: np.ndarray) -> None:
        self._idle, self._spans = idle, spans
        self._anchor: np.ndarray | None = None
        self._drifted = -math.inf
        self.drifts = False  # Whether the measured h has lately fallen under the fallback.

    def asks_to_stop(self, nominal: np.ndarray, resting: bool = False) -> bool:
        asks = resting or nominal.tolist() == self._idle.tolist()
        self._anchor = self._anchor if asks else None
        return asks

    def fallback_holds(self, stop: Stop) -> bool:
        controls = self._idle, self._spans, stop.rest_u, stop.rest_u_std
        return all(
            abs(u - idle) <= _SAME_COMMAND * span + min(_DOUBT * std, _MOST_DOUBT * span)
            for idle, span, u, std in zip(*map(np.ndarray.tolist, controls))
        )

    def is_parked(self, t: float, stop: Stop) -> bool:
        """`stop` follows from the fallback command."""
        anchor, self._anchor = self._anchor, None
        self.drifts = 0.0 <= t - self._drifted < _PAUSE
        if self.drifts or not self.fallback_holds(stop):
            return False
        start = stop.h[0] if anchor is None else anchor
        least = start - _DRIFT * stop.h_noise - 1e-9
        if (stop.h[:2] >= least).all() and (stop.h + _DOUBT * stop.h_std >= least).all():
            self._anchor = start
        elif anchor is not None:
            self._drifted, self.drifts = t, True
        return self._anchor is not None
