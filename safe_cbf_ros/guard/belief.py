"""What the check on the states means for a certificate: none, a held command, or a wider margin."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..config import Config
from ..config.barrier_section import ARM_KEYS
from ..gp.posterior import Posterior
from ..plant.symbolic.surroundings import is_timed
from ..streams.consistency import StateCheck, Verdict
from ..streams.differences import Differences

# Times the model's figure. White noise alone gives up to this, since the check rounds up.
_MATERIAL_NOISE = 1.5
_DOUBT_SPACINGS = 2.0  # After so long without the next state, a doubted one is all that there is.


class Belief:
    """Times are the guard's. The check runs on the states' stamps, whose clock their rates keep."""

    def __init__(self, config: Config) -> None:
        self.check = StateCheck(config)
        self._differences = Differences(config)
        self._period = config.system.period
        self._readers = _barriers_by_state(config)
        self._stamp, self._lead = math.nan, 0.0  # The last stamp, and it minus the guard's time.
        self._kept = self._doubted_until = -math.inf
        self._widened: tuple[Posterior, np.ndarray, Posterior] | None = None

    def admit(self, t: float, x: np.ndarray, stamp: float | None) -> np.ndarray | None:
        """What replaces the last state, if one that was true at `t` can be believed."""
        if stamp is not None and stamp != self._stamp and math.isfinite(stamp):
            self._stamp, self._lead = stamp, stamp - t
        x = self._differences.evened(t + self._lead, x)
        verdict = self.check.observe_state(t + self._lead, x)
        if verdict is Verdict.DROPPED:
            return None
        wait = _DOUBT_SPACINGS * max(t - self._kept, self._period)
        self._kept, self._doubted_until = t, t + wait if verdict is Verdict.DOUBTED else -math.inf
        return x

    def note_command(self, t: float, u: np.ndarray | None) -> None:
        self.check.observe_control(t + self._lead, u)

    def restart(self) -> None:
        self.check.restart()
        self._kept = self._doubted_until = -math.inf

    def doubts(self, t: float) -> bool:
        """Whether the newest state still waits for the next one to confirm it."""
        return t <= self._doubted_until

    def problem(self, is_enabled: Callable[[str], bool]) -> str:
        """Return why nothing can be certified on these states, or an empty string."""
        if self.check.contradiction or not self.check.jumps:
            return self.check.contradiction
        jumps = self.check.jumps
        barriers = sorted({b for name in jumps for b in self._readers[name] if is_enabled(b)})
        if not barriers:
            return ""
        sizes = ", ".join(f"{name} by {size:.2g}" for name, size in jumps.items())
        return (
            f"the state jumped ({sizes}), so {', '.join(barriers)} may be in another frame: "
            "call accept_state if the new one is right"
        )

    def with_noise(self, posterior: Posterior) -> Posterior:
        """The model, with the sensor noise that it lacks. The same object while neither changes."""
        found, cached = self.check.noise, self._widened
        if cached is not None and cached[0] is posterior and cached[1] is found:
            return cached[2]
        assumed, widened = posterior.state_noise, posterior
        if assumed.shape == found.shape and (larger := found > _MATERIAL_NOISE * assumed).any():
            noise = np.where(larger, found, assumed)
            if cached is not None and cached[0] is posterior:
                widened = cached[2]
            if not np.array_equal(widened.state_noise, noise):
                widened = replace(posterior, state_noise=noise)
        self._widened = posterior, found, widened
        return widened


def _barriers_by_state(config: Config) -> dict[str, set[str]]:
    """The barriers that read each state, in h or in a derivative of it along the known rows."""
    # What a sensor sees moves with the pose. A map, a zone, a solid or an expression does not.
    fixed = {
        name
        for name, barrier in config.barriers.items()
        if barrier.type in ("map", "zone", *ARM_KEYS) or is_timed(barrier, config.system)
    }
    return {
        state.name: fixed
        | {c.barrier for c in config.constraints if any(h.has(state) for h in c.chain)}
        for state in config.plant.states
    }
