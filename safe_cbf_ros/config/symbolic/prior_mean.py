"""M_0(x): the known rows and the rough model, ready to evaluate."""

import json
from functools import lru_cache

import numpy as np

from ..system import SystemConfig
from .plant import build_plant
from .tape import TapeBuilder, read_out

_LISTS = ("states", "controls", "control_min", "control_max", "angles")
_KEYS = (*_LISTS, "known", "prior")


class PriorMean:
    """Calling it gives [f g] at a state: (n, 1 + m)."""

    def __init__(self, system: SystemConfig) -> None:
        self.plant = build_plant(system)
        self.learned = np.array(self.plant.learned, dtype=np.int64)
        builder = TapeBuilder(self.plant.states)
        self._slots = builder.record(self.plant.mean.tolist())
        self._tape = builder.finish()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return read_out(*self._tape, x, self._slots)

    def rate(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        F = self(x)
        return F[:, 0] + F[:, 1:] @ u


def describe_system(system: SystemConfig) -> str:
    """The part of the `system` section that a model depends on, as JSON."""
    return json.dumps({key: getattr(system, key) for key in _KEYS}, sort_keys=True)


@lru_cache(maxsize=16)
def prior_mean_of(description: str) -> PriorMean:
    """One PriorMean for each system, however many posteriors arrive."""
    fields = json.loads(description)
    if set(fields) != set(_KEYS):
        raise ValueError(f"expected {', '.join(_KEYS)}")
    lists = {key: tuple(fields[key]) for key in _LISTS}
    return PriorMean(SystemConfig(**{**fields, **lists}))
