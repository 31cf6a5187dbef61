"""What learning makes of the state check's verdicts: which states it takes, and what it says."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..config import Config
from .consistency import StateCheck, Verdict
from .differences import Differences
from .sampler import Record, is_measurement

LONGEST_ONSET = 2.0  # Seconds that are taken back once a fault has shown itself.


class Intake:
    """`report(t, kind, text)` hears of bad states, and `interrupt()` of a break in the stream."""

    def __init__(
        self,
        config: Config,
        report: Callable[[float, str, str], None],
        interrupt: Callable[[], None],
    ) -> None:
        self.check, self.evened = StateCheck(config), Differences(config).evened
        self._report, self._interrupt = report, interrupt
        self._previous: list[float] = []

    def admit(self, t: float, x: np.ndarray) -> bool:
        """Whether a state may be learned from."""
        check, was_contradicted = self.check, bool(self.check.contradiction)
        verdict = check.observe_state(t, x)
        previous, self._previous = self._previous, x.tolist()
        if check.contradiction:
            if not was_contradicted:
                self._interrupt()
                self._report(t, "contradiction", f"nothing is learned: {check.contradiction}")
            return False
        if was_contradicted:
            self._report(t, "consistent", "the states agree with the known rows again")
        elif verdict is Verdict.JUMPED:
            self._interrupt()
            self._report(t, "jump", "the state jumped; no sample spans the jump")
        elif verdict is Verdict.DROPPED and self._previous != previous:  # A repeat is no fault.
            source = ", as from a second publisher," if check.interleaved else ""
            self._report(t, "spike", f"an impossible state{source} was dropped")
        return verdict is not Verdict.DROPPED


def believed(
    config: Config, records: Iterable[Record], report: Callable[[float, str, str], None]
) -> Iterator[Record]:
    """A log's records less the states that cannot be believed, with a "break" where they were."""
    held: deque[Record] = deque()
    t = math.nan
    intake = Intake(config, report, lambda: held.append(("break", t, np.zeros(0))))
    for kind, t, values in records:
        vector = np.array(values, dtype=np.float64)
        if not (math.isfinite(t) and is_measurement(vector)):
            report(t, "invalid", "a record is not finite")
            continue
        was_contradicted = bool(intake.check.contradiction)
        if kind == "control":
            intake.check.observe_control(t, vector)
        else:
            vector = intake.evened(t, vector)
        if kind == "control" or intake.admit(t, vector):
            held.append((kind, t, vector))
        if intake.check.contradiction and not was_contradicted:
            since = intake.check.contradicted_since
            held = deque(r for r in held if r[0] != "state" or r[1] < since)
        while held and abs(t - held[0][1]) > LONGEST_ONSET:
            yield held.popleft()
    yield from held
