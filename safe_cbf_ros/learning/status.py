"""What the learner reports of itself."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..gp.posterior import Posterior


@dataclass(frozen=True, eq=False)
class LearnerStatus:
    """Counts since the start, and the state of the noise estimate and the monitor."""

    samples: int
    points: int
    spikes: int
    gaps: int
    jumps: int
    invalid: int
    refits: int
    mismatches: int
    mismatch: bool
    coverage: float
    window: float
    sensor_noise: np.ndarray
    delay: float = 0.0
    delay_std: float = 0.0
    stalled: int = 0  # Samples that were not learned, since the robot did not respond.
    unresponsive: str = ""  # The alarm, while it does not respond to large commands.
    contradiction: str = ""  # What the states contradict, while they do.
    halted: bool = False
    learning: bool = True

    @classmethod
    def of(cls, posterior: Posterior, events: Counter[str], window: float) -> "LearnerStatus":
        return cls(
            samples=posterior.samples,
            points=len(posterior.X),
            spikes=events["spike"],
            gaps=events["gap"],
            jumps=events["jump"],
            invalid=events["invalid"],
            refits=events["refit"],
            mismatches=events["mismatch"],
            mismatch=posterior.mismatch,
            coverage=posterior.coverage,
            window=window,
            sensor_noise=posterior.state_noise,
            delay=posterior.delay,
            delay_std=posterior.delay_std,
            stalled=events["stalled"],
        )
