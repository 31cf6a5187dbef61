"""What the check reads from one state, and what it remembers of each state's sensor."""

import numpy as np
import sympy as sp

from ...compiled import compiled
from ...config import Config
from ...plant.symbolic.calculus import derivative
from ...plant.symbolic.tape import TapeBuilder, read_out

# Columns of a reading, which has a row for each state: its value, how much a radian of heading
# changes its rate, f, and from GAINS on g. The gradient of a known row's f comes last.
VALUE, SWAY, DRIFT, GAINS = range(4)

_LARGEST = 1e12  # No sensor reads more, and its square is still finite.
_BLIND_RATE = 4.0  # SI units a second, for a row with no prior: as the learner assumes.
_PRIOR_DEVIATIONS = 3.0

CHANNEL = np.dtype(
    [
        ("known", "?"),
        ("driven", "?"),  # A known row that holds a control.
        ("angle", "?"),
        ("unmodelled", "f8"),  # The rate that a learned row may have beyond its prior.
        ("least_variance", "f8"),  # Of a step, from the declared noise.
        # The step that was last judged.
        ("shift", "f8"),  # The change that the known row does not explain.
        ("beyond", "f8"),  # What timing and resolution do not explain either.
        ("tolerance", "f8"),  # What noise may add.
        # The step that was last taken.
        ("moved", "f8"),
        ("implied", "f8"),  # The integral of the known row.
        ("residual", "f8"),
        ("settled", "f8"),  # The residual since the value last changed, once it changes again.
        ("rate", "f8"),
        ("earlier_rate", "f8"),
        ("sway", "f8"),
        # The stream so far.
        ("slope", "f8"),
        ("residual_rate", "f8"),
        ("variance", "f8"),  # Of a step's residual.
        ("peak_slope", "f8"),
        ("peak_change", "f8"),  # Of the rate, a second.
        ("resolution", "f8"),  # The least change seen.
        ("changes", "f8"),  # Steps in a row in which the value changed.
        ("stood", "f8"),  # Seconds since it last changed.
        ("rate_then", "f8"),  # The rate when it last changed.
        ("owed", "f8"),  # How far the known row has gone since then.
        ("overdue", "f8"),  # Seconds for which that has been more than the resolution hides.
        ("deferred", "f8"),  # The residual of those seconds.
        ("wander", "f8"),  # The deviation that the variogram finds.
    ],
    align=True,
)


def new_channels(config: Config) -> np.ndarray:
    """A record for each state, before any has come."""
    plant, system, model = config.plant, config.system, config.model
    n = len(system.states)
    channels = np.zeros(n, CHANNEL)
    channels["known"] = [i not in plant.learned for i in range(n)]
    channels["driven"] = channels["known"] & [any(plant.mean[i, 1:]) for i in range(n)]
    channels["angle"] = plant.angles
    channels["least_variance"] = 2.0 * np.square(system.state_noise or 0.0)
    channels["resolution"] = np.inf
    if model.A is None or model.B is None:
        channels["unmodelled"] = [0.0 if any(plant.mean[i, 1:]) else _BLIND_RATE for i in range(n)]
    else:
        effort = np.r_[1.0, full_effort(config)]
        spread = np.reshape(model.B, (effort.size, -1)).diagonal() @ effort**2
        rows = np.reshape(model.A, (n, n)).diagonal()
        channels["unmodelled"] = _PRIOR_DEVIATIONS * np.sqrt(rows * spread)
    return channels


def full_effort(config: Config) -> np.ndarray:
    return np.abs([config.system.control_min, config.system.control_max]).max(axis=0)


class Reader:
    """Calling it gives the reading of a state: (n, GAINS + m + n), all finite."""

    def __init__(self, config: Config) -> None:
        plant, table = config.plant, []
        for i, state in enumerate(plant.states):
            drift = sp.S.Zero if i in plant.learned else plant.mean[i, 0]
            gradient = [derivative(drift, other) for other in plant.states]
            headings = {s for f in drift.atoms(sp.sin, sp.cos) for s in f.free_symbols}
            sway = sum(abs(g) for g, s in zip(gradient, plant.states) if s in headings)
            table.append([state, sway, *plant.mean.row(i), *gradient])
        builder = TapeBuilder(plant.states)
        self._slots = builder.record(table)
        self._tape = builder.finish()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return _read(*self._tape, x, self._slots)


@compiled
def _read(steps: np.ndarray, registers: np.ndarray, x: np.ndarray, slots: np.ndarray) -> np.ndarray:
    reading = read_out(steps, registers, x, slots)
    for i in range(reading.shape[0]):
        for j in range(reading.shape[1]):
            value = reading[i, j]
            reading[i, j] = min(max(value, -_LARGEST), _LARGEST) if value == value else 0.0
    return reading
