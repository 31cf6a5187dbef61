"""Keeps the last trusted model while an apparent change of the plant is on trial.

Three data sets take part. The tracker's own has been widened and learns every sample: it is right
if the plant has changed. `trusted` is the one from before, and is right if the samples were only
odd. `cover` has the trusted mean, and a band that holds both. See docs/learning.md.
"""

import copy
from collections import deque
from enum import Enum, auto

import numpy as np

from ..gp.dataset import Dataset, Forecast
from ..plant.symbolic.prior_mean import PriorMean
from ..streams.sample import Sample

ODD = 3.0  # Deviations. Chance gives one sample in 370.
_SURE = 3.0  # Deviations of a gain, from zero or from the trusted one.
_DISTORTED = 2.0  # A gain that changes by this factor or more is no longer the one that was known.
_MINOR = 0.2  # Of a row's largest gain, at full controls. A smaller one may do as it likes.
_IGNORED = 1e3  # Times its squared error: the noise with which an odd sample teaches nothing.
# Odd samples that the changed model has foreseen, before it is used, and before it is trusted.
_SOME_EVIDENCE, _EVIDENCE = 2, 12
_LEAST_SECONDS = 0.25  # From the first odd sample to the last. A knock is over by then.
_CALM = 3  # Samples in a row that must bear out the trusted model.
FADING = 0.5  # Of a variance that no data set holds, from one sample to the next.
_LONGEST = 100  # Samples. The cover has learned as much by then as either side could add.


class Verdict(Enum):
    OPEN = auto()
    CHANGED = auto()
    UNCHANGED = auto()
    UNDECIDED = auto()


class Trial:
    """Variances are in units of `A`, the diagonal of the row covariance."""

    def __init__(
        self,
        trusted: Dataset,
        changed: Dataset,
        A: np.ndarray,
        prior: PriorMean,
        controls: np.ndarray,
        recurs: bool,
    ) -> None:
        """`changed` has been widened, and has learned nothing since.

        What `recurs` is a part of the plant, however brief, and is not dismissed again.
        """
        self._recurs = recurs
        self.cover = changed.copy()
        self.beyond_prior = np.zeros(len(A))  # The variance of xdot that even the cover lacks.
        self.favours_change = False  # Whether the changed model may be used already.
        self._trusted, self._A, self._prior, self._controls = trusted, A, prior, controls
        self._samples: deque[tuple[Sample, np.ndarray]] = deque()
        self._evidence = np.zeros(len(A), dtype=np.int64)
        self._calm, self._refuted = 0, False

    def copy(self) -> "Trial":
        twin = copy.copy(self)
        twin.cover, twin._samples = self.cover.copy(), self._samples.copy()
        return twin

    @property
    def began(self) -> Sample:
        return self._samples[0][0]

    def weigh(
        self, sample: Sample, noise: np.ndarray, changed: Dataset, expected: Forecast
    ) -> Verdict:
        """Take a sample that `changed` has just learned, and what it had `expected` of it."""
        error = sample.y - expected.mean
        missed = (error**2 > ODD**2 * self._A * (expected.variance + noise)).any()
        forecast = self._trusted.forecast(sample.x, sample.u)
        miss = sample.y - forecast.mean
        odd = miss**2 > ODD**2 * self._A * (forecast.variance + noise)
        self._evidence = self._evidence + (odd & (np.abs(error) < 0.5 * np.abs(miss)))
        self._calm = 0 if odd.any() else self._calm + 1
        self._refuted = self._calm > 0 and (self._refuted or bool(missed))
        self._samples.append((sample, np.where(odd, _IGNORED * miss**2 / self._A, noise)))
        self._extend_cover(sample, noise, odd)

        distorted, sure = self._distortion(changed, sample)
        worse = error**2 > miss**2 + ODD**2 * self._A * noise
        doubtful = distorted.any() or worse.any() or self._refuted
        self.favours_change = self._evidence.max() >= _SOME_EVIDENCE and not doubtful
        if self._refuted and self._calm >= _CALM:
            if not self._recurs:
                return Verdict.UNCHANGED
            return Verdict.UNDECIDED if distorted.any() else Verdict.CHANGED
        proven = self._evidence >= _EVIDENCE
        lasting = odd.any() and sample.time - self.began.time >= _LEAST_SECONDS
        if lasting and proven.any() and (proven & sure)[distorted].all():
            return Verdict.CHANGED
        if len(self._samples) >= _LONGEST:
            return Verdict.CHANGED if self.favours_change else Verdict.UNDECIDED
        return Verdict.OPEN

    def restored(self) -> Dataset:
        """The trusted model, with the samples since that were not odd."""
        dataset = self._trusted.copy()
        for sample, noise in self._samples:
            dataset.learn(sample, noise)
        return dataset

    def _extend_cover(self, sample: Sample, noise: np.ndarray, odd: np.ndarray) -> None:
        """Widen it until an odd sample is one deviation off, and teach it the others."""
        cover = self.cover
        cover.make_room()
        forecast = cover.forecast(sample.x, sample.u)
        squares = (sample.y - forecast.mean) ** 2 / self._A
        lacking = np.where(odd & (squares > 2.0 * forecast.variance), squares, 0.0)
        if lacking.any():
            cover.widen(lacking / forecast.prior_variance)
            forecast = cover.forecast(sample.x, sample.u)
        # Widening ends at the prior. What is left grows with the command, as the prior does.
        left = np.where(odd, np.maximum(squares - 2.0 * forecast.variance, 0.0), 0.0)
        at_full = cover.forecast(sample.x, self._controls).prior_variance / forecast.prior_variance
        self.beyond_prior = np.maximum(
            FADING * self.beyond_prior, left * max(at_full, 1.0) * self._A
        )
        if not odd.all():
            cover.append(sample, forecast, self._samples[-1][1])

    def _distortion(self, changed: Dataset, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which an established gain has flipped, collapsed or soared, and surely so."""
        prior = self._prior(sample.x)[self._prior.learned, 1:]
        (was, was_variance), (now, variance) = (d.gains(sample.x) for d in (self._trusted, changed))
        was, now, A = prior + was, prior + now, self._A[:, None]
        effects = np.abs(was) * self._controls
        established = was**2 > _SURE**2 * A * was_variance
        established &= effects >= _MINOR * effects.max(axis=1, keepdims=True)
        distorted = established & (
            (now * was * _DISTORTED < was**2) | (now**2 > (_DISTORTED * was) ** 2)
        )
        sure = distorted & ((now - was) ** 2 > _SURE**2 * A * variance)
        return distorted.any(axis=1), sure.any(axis=1)
