"""Turns a stream of states and a stream of commands into samples of the derivative."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from statistics import median

import numpy as np

from ..config import Config
from ..plant.drive.driver import Driver
from .controls import MEMORY, TIME_JUMP, ControlTimeline
from .jitter import JitterFilter
from .noise import NoiseEstimator, Step
from .sample import Event, Sample
from .scales import Scales
from .screen import Screen
from .windows import choose_window, combine

_LARGEST = 1e12  # No sensor reads more, and the kernel's powers of it are still finite.
_MOST_WAITING = 100_000  # Bounds the memory while no command comes.
_MOST_RECENT = 1000  # States. Making their samples again stalls the learner for 0.2 s.
_GAP_FACTOR = 5.0  # Times the usual spacing: a few lost messages are no gap yet.
_FIRST_GAP = 0.5  # Seconds, until the usual spacing is known.
_BURST = 0.1  # Of the usual spacing. Closer states say nothing of the derivative.
_IDLE_CONTROL = 0.6  # Commands may jitter by what has this part of the noise's effect.
# Of a row's scale, until the sensor noise is known: with none configured, and with one.
_CAUTIOUS_NOISE, _DOUBTED_NOISE = 0.03, 0.002
_LEAST_ACTIVITY = 1.0  # SI units, for a known row: at rest its rate gives no scale.

State = tuple[float, np.ndarray]
Record = tuple[str, float, np.ndarray]  # "state", "control" or "break", its time, and its values.


def is_measurement(values: np.ndarray) -> bool:
    """Finite, and small enough that its powers in a kernel stay so."""
    return all(abs(value) < _LARGEST for value in values.tolist())


class Sampler:
    """Aligns the streams, and hands each finished sample and each event to a callback.

    With `steady`, an input that only jitters is replaced by its running mean.
    """

    def __init__(
        self,
        config: Config,
        scales: Scales,
        on_sample: Callable[[Sample], None],
        on_event: Callable[[Event], None] = lambda event: None,
        on_step: Callable[[Step], None] = lambda step: None,
        steady: bool = True,
    ) -> None:
        system, prior = config.system, scales.prior
        self._model, self._prior, self._scales = config.model, prior, scales
        self._on_sample, self._on_event, self._on_step = on_sample, on_event, on_step
        self._angles = np.flatnonzero(prior.plant.angles)
        least = np.array(system.state_noise or np.zeros(len(system.states)), dtype=np.float64)
        self.noise = NoiseEstimator(least, scales.controls)
        self.controls = ControlTimeline.of(system)
        self.counts: Counter[str] = Counter()
        self.window = 0.0
        self._screen, self._steady = Screen(scales), steady
        self._jitter_filter = JitterFilter(len(system.states) + len(system.controls))
        self._waiting: deque[State] = deque(maxlen=_MOST_WAITING)
        self._recent: deque[State | None] = deque(maxlen=_MOST_RECENT)  # None: an interruption.
        self._spacings: deque[float] = deque(maxlen=31)
        self._newest = -math.inf
        self._last: State | None = None
        self._suspect: State | None = None
        self._step: Step | None = None
        self._steps: list[Step] = []
        self._driver: Driver | None = None
        self._driven: np.ndarray | None = None  # The last state, as the driver alone has it.

    def observe_state(self, t: float, x: np.ndarray) -> None:
        if t < self._newest - TIME_JUMP:
            self._jump_in_time(t)
        elif t <= self._newest:
            self.counts["duplicate"] += 1
            return
        self._newest = t
        self._waiting.append((t, x))
        self._release()

    def observe_control(self, t: float, u: np.ndarray) -> None:
        if self.controls.find_offset(t, self._newest):
            self._start_afresh()
            offset = self.controls.offset
            self._report(t, "clock_offset", f"commands are stamped {offset:+.2f} s from the states")
        if self.controls.add(t, u, self._newest):
            self._waiting.clear()
            self._start_afresh()
        self._release()

    def interrupt(self) -> None:
        """Let no sample span this moment."""
        self._waiting.clear()
        self._restart(None)
        if self._recent and self._recent[-1] is not None:
            self._recent.append(None)

    def drive_by(self, driver: Driver) -> None:
        """Make the next samples of what this driver leaves unexplained."""
        self._driver, self.controls.delay = driver, driver.speed_delay
        self.controls.stop_ramping()

    def retime(self, delay: float) -> list[Sample]:
        """Go on with another delay, and return the samples of the last seconds as it makes them.

        The sensor noise is estimated again too, since a wrong delay passes for noise.
        """
        samples: list[Sample] = []
        listeners = self._on_sample, self._on_event, self._on_step, self.counts
        self._on_sample, self.counts = samples.append, Counter()
        self._on_event, self._on_step = lambda event: None, lambda step: None
        self.controls.delay = delay
        self.noise.reset()
        self._scales.forget_sizes()
        self._screen = Screen(self._scales)
        self._restart(None)
        for state in self._recent:
            if state is None:
                self._restart(None)
            elif state[0] > self._newest - MEMORY:
                self._advance(state)
        self._on_sample, self._on_event, self._on_step, self.counts = listeners
        return samples

    def _start_afresh(self) -> None:
        self._recent.clear()
        self._restart(None)

    def _report(self, t: float, kind: str, text: str) -> None:
        self.counts[kind] += 1
        self._on_event(Event(t, kind, text))

    def _jump_in_time(self, t: float) -> None:
        self._report(t, "jump", f"time went back by {self._newest - t:.3g} s")
        self._waiting.clear()
        self._start_afresh()
        self.controls.lateness = 0.0

    def _release(self) -> None:
        """Use the states for which no further command is expected."""
        if self.controls.newest == -math.inf:
            return
        settled = max(self.controls.newest, self._newest - self.controls.lateness)
        margin = 0.25 * self._spacings[-1] if self._spacings else 0.0
        while self._waiting and self._waiting[0][0] <= settled + margin:
            self._recent.append(state := self._waiting.popleft())
            self._advance(state)

    def _restart(self, state: State | None) -> None:
        self._last, self._suspect, self._step, self._steps = state, None, None, []
        self._driven = None
        self.noise.interrupt()

    def _advance(self, state: State) -> None:
        if self._last is None:
            return self._restart(state)
        t, dt = state[0], state[0] - (self._suspect or self._last)[0]
        usual = median(self._spacings) if len(self._spacings) >= 3 else 0.0
        if dt < _BURST * usual:
            return None
        self._spacings.append(dt)
        if dt > (self._model.max_gap or _GAP_FACTOR * usual or _FIRST_GAP):
            self._report(t, "gap", f"no state for {dt:.3g} s")
            return self._restart(state)
        step = self._between(self._last, state)
        if step is None:
            return self._restart(state)
        if self._suspect is not None:
            return self._resolve(self._last, self._suspect, state, step)
        if self._step is not None:
            self._screen.note(self._step, step)
            if self.noise.known and not self._follows(self._step, step):
                self._suspect = state  # The next state will tell what it was.
                return None
        return self._accept(state, step)

    def _resolve(self, last: State, suspect: State, state: State, across: Step) -> None:
        before, into, out = self._step, self._between(last, suspect), self._between(suspect, state)
        self._suspect = None
        if before is None or into is None or out is None:
            return self._restart(state)
        reverses = not self._follows(before, out) and not self._follows(into, out)
        if reverses and self._follows(before, across):
            self._report(suspect[0], "spike", "a state far from both its neighbours was dropped")
            self._accept(state, across)
        elif self._follows(into, out):  # A real push: the new rate lasts.
            self._accept(suspect, into)
            self._accept(state, out)
        else:
            self._report(suspect[0], "jump", "the state jumped; no sample spans the jump")
            self._restart(state)
        return None

    def _follows(self, before: Step, step: Step) -> bool:
        return self._screen.plausible(before, step, self.noise.std)

    def _activity(self, step: Step) -> np.ndarray:
        """How large each row's residual can be without anything being wrong."""
        activity = np.maximum(np.abs(step.prior), _LEAST_ACTIVITY)
        activity[self._prior.learned] = self._scales.rows
        return activity

    def _between(self, first: State, second: State) -> Step | None:
        """None if the control is unknown, or the numbers overflow."""
        if (control := self.controls.mean(first[0], second[0])) is None:
            return None
        u, switches = control
        dt, change = second[0] - first[0], second[1] - first[1]
        for j in self._angles:
            change[j] = math.remainder(change[j], math.tau)
        x = first[1] + 0.5 * change
        if self._prior.frame is not None:
            u, switched = self._prior.relative(x, np.column_stack([u, u + switches])).T
            u, switches = u.copy(), np.abs(switched - u)
        elif self._driver is not None:
            # From a measured speed, noise would teach the process to undo the driver's damping.
            start = self._driven if first is self._last and self._driven is not None else first[1]
            u = self._prior.effective(self._driver.law, x, u, start, dt)
        prior = self._prior.rate(x, u)
        residual = change / dt - prior
        if not is_measurement(residual):
            return None
        switching = float((switches / self._scales.controls).sum()) / dt
        return Step(second[0], dt, x, u, prior, residual, switching)

    def _accept(self, state: State, step: Step) -> None:
        if self._angles.size:  # Keep angles continuous, whether or not the sensor wraps them.
            x = state[1].copy()
            turns = np.round((x[self._angles] - step.x[self._angles]) / math.tau)
            x[self._angles] -= math.tau * turns
            state = (state[0], x)
        if (drive := self._prior.drive) and self._driver is not None and self._last is not None:
            start = self._last[1] if self._driven is None else self._driven
            self._driven = state[1].copy()
            self._driven[drive.speeds] = (start + step.dt * step.prior)[drive.speeds]
        self._last, self._step = state, step
        self.noise.observe(step, self._activity(step))
        self._on_step(step)
        if not self._steps:
            self.window = self._model.window or self._choose_window(step.dt)
        self._steps.append(step)
        if step.end - self._steps[0].end + self._steps[0].dt + 0.5 * step.dt >= self.window:
            steps, self._steps = self._steps, []
            self._emit(*combine(steps))

    def _choose_window(self, dt: float) -> float:
        if not self.noise.known and not self.noise.proven_std.any():
            return dt
        noise = self.noise.proven_std[self._prior.learned]
        return choose_window(noise, self._scales.rows, median(self._spacings))

    def _emit(self, step: Step, slope_gain: float, state_gain: float) -> None:
        rows, scales = self._prior.learned, self._scales
        x, u, prior = step.x, step.u, step.prior
        std = slope_gain * self.noise.std[rows]
        if self.noise.known and rows.size:
            proven = self.noise.proven_std
            idle = _IDLE_CONTROL * slope_gain * (proven[rows] / scales.rows).min() * scales.controls
            jitter = np.concatenate((state_gain * proven, idle))
            inputs = self._jitter_filter(np.concatenate((x, u)), jitter * self._steady)
            x, u = inputs[: len(x)], inputs[len(x) :]
            shift = self._prior.rate(x, u) - self._prior.rate(step.x, step.u)
            if not np.isfinite(shift).all():
                return
            prior = prior + shift
        else:
            cautious = _CAUTIOUS_NOISE if self._model.noise_std is None else _DOUBTED_NOISE
            std = np.maximum(std, cautious * scales.rows)
        y = (step.residual + (step.prior - prior))[rows]
        timing = self.noise.timing_variance(step.switching, rows)
        sample = Sample(step.end, x, u, prior[rows], y, std**2, timing, slope_gain)
        sample.switching = step.switching
        if (frame := self._prior.frame) is not None:
            sample.friction_variance = frame.friction_variance(x, step.dt * (sample.prior + y))
        self._on_sample(sample)


def feed(sampler: Sampler, records: Iterable[Record]) -> None:
    """Pass a log's records to a sampler, counting and dropping the unusable ones."""
    for kind, t, values in records:
        if kind == "break":
            sampler.interrupt()
        elif not (math.isfinite(t) and is_measurement(np.asarray(values))):
            sampler.counts["invalid"] += 1
        elif kind == "state":
            sampler.observe_state(t, np.array(values, dtype=np.float64))
        else:
            sampler.observe_control(t, np.array(values, dtype=np.float64))
