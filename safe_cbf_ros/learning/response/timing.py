"""The delay from a command to its effect, as the streams show it while the robot runs.

    p(d | steps) ~ p(d) prod over rows of max over tau of p(steps | d, tau) p(tau)

bank.py gives the likelihoods. See docs/response.md.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...gp.posterior import Posterior
from ...streams.controls import LONGEST_DELAY, ControlTimeline
from ...streams.noise import NoiseEstimator, Step
from ...streams.scales import Scales
from .bank import ERROR, Bank, advance_bank, make_bank

_FINEST = 1e-3  # Seconds between two delays: about the jitter of a message.
_PARTS = 8  # Of a period, between two short delays.
_COARSEST = 0.08  # Of a long delay, to the next. A plant that bears such a delay is slow.
_LAGS = 5  # From two periods, below which a lag acts as a delay does, to the longest delay.
_WRONG = 0.05  # Probability that the delay at the start is wrong, before any step.
_LAG_COST = 2.0  # Log-odds against each lag: together they are about as likely as none.
_RULED_OUT = 6.0  # Log-odds: 400 to 1.
_BETTER = 3.0  # Log-odds by which a delay must beat the one in use, so that they do not alternate.
_FAR_BETTER = 15.0  # While the noise is a guess, which may be several times too low.
_MOST_BEHIND = 40.0  # Log-odds. A delay that changes is then found within a few sharp commands.
_KEPT = 0.995  # Of the evidence, at each telling step: errors of a poor prior never add up far.
_SHARP = 0.01  # Of a control's limit: a lesser kink in a command is noise under feedback.
_MOST_EARLY = 64  # Steps that are judged again once the noise is known, which is after about 32.
LEAST_DELAY = 0.2  # Of a period. Less is left to `std`, and is not worth relearning for.
# Of a row's scale: its misfit at the start, with a prior and with none, and at the least.
_FIRST_MISFIT, _BLIND_MISFIT, _LEAST_MISFIT = 0.002, 0.2, 0.0002
_SIZED_MISFIT = 0.02  # Between the two: with no prior, but a size from `model.B`.
_ADAPTATION = 0.1  # Of the misfit's logarithm, for each squared deviation of error.
_LARGEST_ERROR = 9.0  # Squared deviations: one wild error about doubles the misfit.
_LEAP = 4.0  # Times the step before: a change of rate that begins something.
_LEAP_NOISE = 12.0  # Of the sensor's deviation for each step: five of such a change's own.
_UNCHANGED = 0.02  # Of a command's change, which noise under feedback stays below.
_LAG_DOUBT = 0.5  # Of the way to the next lag.
_SLOPE_DOUBT = 3.0  # Per second: friction, or a lag that the prior has wrong.
_FACTOR_DOUBT = 0.4  # Of the prior's drift and gain: as the model doubts them.
_GAIN_DOUBT = 0.02  # Of a row's scale, besides. With more, no filter dares a prediction.
_BLIND_DOUBT = 10.0  # Times the guessed scale of a row with no prior.


def candidate_delays(period: float, believed: float) -> np.ndarray:
    """Finest around zero and around `believed`, which is among them, as short whole periods are."""
    finest = spacing = period / max(1, min(_PARTS, round(period / _FINEST)))
    first = max(0.0, believed - LONGEST_DELAY)
    offsets = [0.0]
    while first + offsets[-1] < believed + LONGEST_DELAY:
        spacing *= 2.0 if 2.0 * spacing <= _COARSEST * offsets[-1] else 1.0
        offsets.append((round(offsets[-1] / spacing - 0.25) + 1) * spacing)
    delays = first + np.array(offsets)
    near = believed + finest * np.arange(-_PARTS, _PARTS + 1)
    far = np.abs(delays - believed) > (_PARTS + 0.5) * finest
    return np.union1d(delays[far], [first, believed, *near[near > 0.5 * finest]])


class _Span(NamedTuple):
    """One or more steps, as the bank takes them."""

    end: float
    dt: float
    state: np.ndarray  # Of the learned rows, as are the next two.
    rate: np.ndarray
    prior: np.ndarray
    means: np.ndarray  # (m, D) the command under each delay.
    telling: bool
    kinked: np.ndarray  # (D,) whether the command has a kink under each delay.


class DelayTracker:
    """`delay` is the one to use, and `std` the root mean square of how far off it may be.

    It starts from `believed`. A saved model serves as the filters' prior; the model that is
    being learned cannot, since it has been fitted to the delay in use.
    """

    def __init__(self, scales: Scales, believed: float, saved: Posterior | None = None) -> None:
        system, fallback = scales.config.system, scales.config.operation.fallback
        self._scales, self._rows, self._saved = scales, scales.prior.learned, saved
        self._idle = np.clip(fallback or 0.0, system.control_min, system.control_max)
        self._period = period = system.period
        delays = self._delays = candidate_delays(period, believed)
        self._lags = np.r_[0.0, np.geomspace(2.0 * period, max(LONGEST_DELAY, 8 * period), _LAGS)]
        self._lag_costs = _LAG_COST * (self._lags > 0.0)[:, None]
        self._widths = np.gradient(delays)
        self._in_use = self._believed = int(np.abs(delays - believed).argmin())
        self._prior = self._prior_about(believed)
        self._prior[self._in_use] = math.log(1.0 - _WRONG)
        self._before: np.ndarray | None = None
        self._commands: deque[np.ndarray] = deque(maxlen=2)
        self._telling_for = self._lead = 0.0
        self._steps: list[Step] = []
        self._last: _Span | None = None
        self._early: deque[_Span] = deque(maxlen=_MOST_EARLY)
        self.delay = believed
        self.restore(np.zeros((len(self._rows), len(self._lags) * len(delays))))

    @property
    def established(self) -> bool:
        """Whether the steps have pinned the delay down."""
        return self.std < max(0.5 * self._period, self._widths[self._in_use])

    @property
    def lags(self) -> np.ndarray:
        """The lag of each row behind the commands, where the steps rule out that it has none."""
        by_lag = self._by_lag().max(axis=2)
        return self._lags[by_lag.argmax(axis=1)] * (by_lag.max(axis=1) - by_lag[:, 0] > _RULED_OUT)

    def extent(self) -> tuple[float, float, float]:
        """The delay that the steps alone favour, and the ends of what they do not rule out."""
        by_row = self._by_lag().max(axis=1)
        odds = by_row.sum(axis=0)[: _soonest(by_row) + 1]
        best, possible = odds.argmax(), np.flatnonzero(odds > odds.max() - _RULED_OUT)
        low, high = possible[0], possible[-1]
        shortest = max(self._delays[low] - 0.5 * self._widths[low], 0.0)
        longest = self._delays[high] + 0.5 * self._widths[high]
        return float(self._delays[best]), float(shortest), float(longest)

    def rate_variance(self) -> np.ndarray | float:
        """What the doubt about the delay adds to the variance of the last step's rates."""
        if (span := self._last) is None or not span.telling:
            return 0.0
        effects = span.prior[:, 1:] @ span.means
        return (effects - effects[:, self._in_use, None]) ** 2 @ self._weights

    def restore(self, evidence: np.ndarray) -> None:
        """Go back to an earlier `evidence`, and forget what the filters have learned."""
        self._bank: Bank | None = None
        self._past: deque[_Span] = deque(maxlen=2)
        self._early.clear()
        self.evidence = self._restored = evidence  # (l, H) log-likelihoods, never changed in place.
        self._weigh()

    def observe(self, step: Step, controls: ControlTimeline, noise: NoiseEstimator) -> None:
        if self._steps and not _adjoins(self._steps[-1].end, step):
            self._steps.clear()
        self._steps.append(step)
        # States much faster than the commands add more cost than evidence.
        if sum(part.dt for part in self._steps) < 0.45 * self._period:
            return
        span = self._span(self._steps, controls)
        self._steps.clear()
        self._last = span
        if not noise.known:
            self._advance(
                span, None if self._saved is None else self._saved.state_noise[self._rows]
            )
            self._early.append(span)
            return
        spans = [*self._early, span]
        if self._early:  # They were judged by a guess at the noise.
            self.restore(self._restored)
        for span in spans:
            self._advance(span, noise.std[self._rows])

    def revise(self) -> bool:
        """Take the best delay if the evidence calls for it.

        Returns whether that is more than a refinement, so that samples must be made again.
        """
        guessed = bool(self._early) and self._saved is None
        if (best := self._best) is None or self._lead < (_FAR_BETTER if guessed else _BETTER):
            return False
        change, first = abs(self._delays[best] - self.delay), self._in_use == self._believed
        if first and change < LEAST_DELAY * self._period:
            return False
        self._in_use, self.delay = best, float(self._delays[best])
        # Evidence fades, and the starting value must not come back for that alone.
        self._prior = self._prior_about(self.delay)
        self._weigh()
        return bool(first or change > max(0.4 * self._period, 1.5 * self._widths[best]))

    def _prior_about(self, delay: float) -> np.ndarray:
        """Each candidate's log-probability, if small errors are common."""
        shares = self._widths / (self._period + np.abs(self._delays - delay)) ** 2
        return np.log(_WRONG * shares / shares.sum())

    def _span(self, steps: list[Step], controls: ControlTimeline) -> _Span:
        scales, rows, end = self._scales, self._rows, steps[-1].end
        dt, x, rate = steps[0].dt, steps[0].x, steps[0].prior + steps[0].residual
        for step in steps[1:]:
            dt += step.dt
            x = x + (step.x - x) * (step.dt / dt)
            rate = rate + (step.prior + step.residual - rate) * (step.dt / dt)
        prior = scales.prior(x) if self._saved is None else self._saved.relative_dynamics(x)[0]
        prior, rate = prior[rows], rate[rows]
        if self._before is None:  # The robot was idle before the first command, or under its like.
            options = self._idle, controls.oldest
            relative = (scales.prior.relative(x, u) for u in options)
            errors = [(rate - prior[:, 0] - prior[:, 1:] @ u) / scales.rows for u in relative]
            self._before = options[int(errors[1] @ errors[1] <= errors[0] @ errors[0])]
            self._commands.extend([self._before[:, None]] * 2)
        means = controls.means(end - dt, end, self._delays, self._before)
        # A smooth command's delay is a phase, which a wrong drift imitates. Only its kinks tell.
        kinks = scales.prior.relative_change(x, means - 2.0 * self._commands[1] + self._commands[0])
        kinked = (np.abs(kinks) > _SHARP * scales.controls[:, None]).any(axis=0)
        self._commands.append(means)
        means = np.ascontiguousarray(scales.prior.relative(x, means))
        self._telling_for -= dt
        if kinked[0]:
            self._telling_for = self._delays[-1] - self._delays[0] + 2.0 * dt
        return _Span(end, dt, x[rows], rate, prior, means, self._telling_for > 0.0, kinked)

    def _start_bank(self, span: _Span) -> Bank:
        scales = self._scales
        self._sizes = np.maximum(scales.rows, np.abs(span.prior[:, 1:]) @ scales.controls)
        # With `model.B` but no prior, a row's size is known and its gain is not.
        kinds = [scales.blind & (self._saved is None), ~span.prior.any(axis=1)]
        sizes = self._sizes * np.select(kinds, [_BLIND_DOUBT, 1.0], _GAIN_DOUBT)
        shared = np.tile([_SLOPE_DOUBT, _FACTOR_DOUBT, _FACTOR_DOUBT, _LAG_DOUBT], (len(sizes), 1))
        gains = np.outer(sizes, 1.0 / scales.controls)
        none = np.zeros_like(sizes)
        doubt = np.column_stack((none, sizes, none, shared, gains)) ** 2
        self._misfit = np.select(kinds, [_BLIND_MISFIT, _SIZED_MISFIT], _FIRST_MISFIT) * self._sizes
        self._end = math.nan
        return make_bank(self._delays, self._lags, doubt)

    def _advance(self, span: _Span, noise: np.ndarray | None) -> None:
        bank = self._bank = self._bank or self._start_bank(span)
        noise = span.dt * self._misfit if noise is None else noise
        if not _adjoins(self._end, span):
            self._past.clear()
            bank.acting.fill(np.nan)
            bank.mean[:, ERROR], bank.covariance[:, :, ERROR] = 0.0, 0.0
            bank.covariance[:, ERROR, ERROR] = noise[:, None] ** 2
        self._end = span.end
        step = np.array((span.state, span.rate, noise, self._misfit, self._sizes))
        likelihood, squared = advance_bank(*bank[1:], span.means, span.prior, step, span.dt)
        if not math.isfinite(likelihood.sum()):
            self._bank = None
            return
        if span.telling:
            likelihood = self._at_kinks(likelihood, span) - self._too_late(span, noise)
            evidence = _KEPT * self.evidence + likelihood
            self.evidence = np.maximum(evidence - evidence.max(axis=1)[:, None], -_MOST_BEHIND)
            self._weigh()
        self._past.append(span)
        errors = np.minimum(squared.take(self._leaders), _LARGEST_ERROR)
        misfit = self._misfit * np.exp(_ADAPTATION * (errors - 1.0))
        self._misfit = np.maximum(misfit, _LEAST_MISFIT * self._sizes)

    def _at_kinks(self, likelihood: np.ndarray, span: _Span) -> np.ndarray:
        """Let a much longer delay than the leader's gain only where either has a kink arriving.

        Feedback holds the rate steady in between, which a filter that expects no answer foresees.
        """
        leader = self._leaders[0] % len(self._delays)
        later = self._delays > self._delays[leader] + 2.0 * self._period
        barred = np.tile(later & ~span.kinked & ~span.kinked[leader], len(self._lags))
        leading = likelihood.take(self._leaders)[:, None]
        return np.where(barred, np.minimum(likelihood, leading), likelihood)

    def _too_late(self, span: _Span, noise: np.ndarray) -> np.ndarray | float:
        """No answer comes before its command. Returns what that costs each filter.

        A robot with a limit on acceleration fits no filter, and the end of its ramp looks like a
        late answer. This test needs only the sign of the gain.
        """
        if len(self._past) < 2:
            return 0.0
        first, last = self._past
        leap, least = span.rate - last.rate, _LEAP * np.abs(last.rate - first.rate)
        if not (leapt := np.abs(leap) > np.maximum(least, _LEAP_NOISE * noise / span.dt)).any():
            return 0.0
        asked = span.prior[:, 1:] @ (span.means - first.means) * np.sign(leap)[:, None]
        most = asked.max(axis=1)
        leapt &= (most > np.abs(leap) / _LEAP) & (most < _LEAP**2 * np.abs(leap))
        reached = np.maximum.accumulate(np.abs(asked)[:, ::-1], axis=1)[:, ::-1]
        late = leapt[:, None] & (reached < _UNCHANGED * most[:, None])
        return np.tile(0.5 * _MOST_BEHIND * late, len(self._lags))

    def _by_lag(self) -> np.ndarray:
        return self.evidence.reshape(-1, len(self._lags), len(self._delays)) - self._lag_costs

    def _weigh(self) -> None:
        by_lag = self._by_lag()
        by_row = by_lag.max(axis=1)
        odds = self._prior + by_row.sum(axis=0)
        best = int(odds.argmax())
        lags = by_lag[:, :, best].argmax(axis=1) + len(self._lags) * np.arange(len(by_row))
        self._leaders = lags * len(odds) + best  # Each row's best filter, as an index into (l, H).
        weights = np.exp(odds - odds[best])
        weights = self._weights = weights / weights.sum()
        squares = (self._delays - self.delay) ** 2 + self._widths**2 / 12.0
        self.std = math.sqrt(weights @ squares)
        self._best: int | None = None
        if odds[best] > odds[self._in_use] + _BETTER:
            longest = _soonest(by_row)
            best = int(odds[: longest + 1].argmax())
            # An answer that is still to come gives no delay yet.
            if longest < len(odds) - 1:
                self._best, self._lead = best, odds[best] - odds[self._in_use]


def _soonest(by_row: np.ndarray) -> int:
    """The longest delay that every row may have. A row that answers later is only slow."""
    possible = by_row > by_row.max(axis=1)[:, None] - _RULED_OUT
    return int(min(np.flatnonzero(row)[-1] for row in possible))


def _adjoins(end: float, step: Step | _Span) -> bool:
    return abs(step.end - step.dt - end) < 0.01 * step.dt
