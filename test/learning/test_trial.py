"""Odd samples and real changes, on v' = -2 v + gain u, fed straight to the model."""

import numpy as np
import pytest
from textbook import make_config

from safe_cbf_ros import Posterior
from safe_cbf_ros.learning.online_model import OnlineModel
from safe_cbf_ros.streams.noise import NoiseEstimator
from safe_cbf_ros.streams.sample import Sample
from safe_cbf_ros.streams.scales import Scales

GAIN = 3.0


class Rig:
    """A model that has had 1.5 s of lively samples at 100 Hz, or goes on from `start`."""

    def __init__(self, seed=0, noise=0.05, prior="-v + 2*u", start=None):
        system = {"prior": {"v": prior} if prior else {}}
        self.config = make_config("v", "u", limit=2.0, system=system, model={"fit": False})
        first = start or Posterior.prior(self.config)
        scales, self.events = Scales(self.config, first.prior_mean), []
        estimator = NoiseEstimator(np.zeros(1), scales.controls)
        report = lambda t, kind, text: self.events.append(kind)  # noqa: E731
        self.model = OnlineModel(self.config, first, scales, estimator, report, False)
        self._rng, self._noise, self._prior = np.random.default_rng(seed), noise, first.prior_mean
        self.t = 0.0
        self.feed(0 if start else 150)

    def feed(self, count, gain=GAIN, push=0.0, u=None):
        """Return the model's gain after each sample."""
        gains = []
        for _ in range(count):
            self.t += 0.01
            x = self._rng.uniform(-1.0, 1.0, 1)
            command = self._rng.uniform(-2.0, 2.0, 1) if u is None else np.array([u])
            rate = -2.0 * x + gain * command + push + self._noise * self._rng.normal()
            prior, variance = self._prior.rate(x, command), np.array([self._noise**2])
            self.model.learn(Sample(self.t, x, command, prior, rate - prior, variance, 0.0, 1.0))
            gains.append(self.posterior.dynamics([0.0])[0][0, 1])
        return np.array(gains)

    @property
    def posterior(self):
        return self.model.posterior(self.config.system)

    def deviations(self, rate, u):
        """How far off the model is of `rate` at v = 0, in the deviations that a barrier counts."""
        mean, cov = self.posterior.predict([0.0], [u])
        return abs(rate - mean[0]) / np.sqrt(cov[0, 0] + self.posterior.disturbance[0, 0])


ODD_SAMPLES = {"flipped": {"gain": -GAIN}, "dead": {"gain": 0.0}, "knock": {"push": -20, "u": 2.0}}


@pytest.mark.parametrize("prior", ["-v + 2*u", None])
@pytest.mark.parametrize("count", [1, 4, 10])
@pytest.mark.parametrize("kind", ODD_SAMPLES)
def test_a_few_odd_samples_leave_the_gain_and_soon_little_doubt(kind, count, prior):
    rig = Rig(seed=count, prior=prior)
    before = rig.posterior.dynamics([0.0])[1][0, 1]
    gains = np.r_[rig.feed(count, **ODD_SAMPLES[kind]), rig.feed(40)]
    assert gains == pytest.approx(GAIN, rel=0.25)
    assert rig.posterior.dynamics([0.0])[1][0, 1] < 4.0 * before


@pytest.mark.parametrize("seed", range(3))
def test_odd_samples_that_keep_coming_leave_it_too(seed):
    rig = Rig(seed)
    gains = [np.r_[rig.feed(2, gain=-GAIN), rig.feed(30)] for _ in range(6)]
    assert np.min(gains) > 0.5 * GAIN


@pytest.mark.parametrize("gain", [-GAIN, 0.0, 0.7 * GAIN, 3.0 * GAIN])
def test_the_band_holds_both_until_a_lasting_change_is_adopted(gain):
    rig = Rig()
    rig.feed(1, gain=gain, u=1.5)
    assert rig.events == ["mismatch"]
    for u in (-2.0, 2.0):
        assert rig.deviations(GAIN * u, u) < 2.3 and rig.deviations(gain * u, u) < 2.3
    for _ in range(40):
        rig.feed(1, gain=gain)
        assert rig.deviations(gain * 2.0, 2.0) < 4.0
    assert rig.feed(1, gain=gain) == pytest.approx(gain, abs=0.15)


def test_a_gain_that_the_commands_do_not_test_stays_in_doubt():
    rig = Rig()
    gains = np.r_[rig.feed(3, gain=-GAIN, u=2.0), rig.feed(150, gain=-GAIN, u=0.0)]
    assert gains.min() > 0.5 * GAIN and rig.deviations(-GAIN * 2.0, 2.0) < 4.0


def test_a_small_bias_counts_in_the_conditions_before_it_is_an_alarm():
    rig = Rig(noise=0.5)
    rig.feed(2, push=2.0, u=0.0)
    assert not rig.events and rig.deviations(2.0, 0.0) < 2.3


def test_what_is_unlearned_leaves_the_model_as_it_was():
    rig = Rig()
    rig.feed(300)
    before, since = rig.posterior, rig.t + 0.005
    rig.feed(150, gain=0.0)
    rig.model.unlearn(since)
    np.testing.assert_array_equal(rig.posterior.alpha, before.alpha)
    np.testing.assert_array_equal(rig.posterior.W, before.W)


def test_a_frozen_model_keeps_its_predictions_and_owns_up_to_its_errors():
    start = Rig().posterior
    rig = Rig(start=start)
    rig.model.learning = False
    rig.feed(30, push=1.0)
    np.testing.assert_equal(rig.posterior.predict([0.1], [1.0]), start.predict([0.1], [1.0]))
    assert rig.events == ["mismatch"] and rig.posterior.coverage < 0.1
    assert rig.deviations(1.0, 0.0) < 2.3
    rig.model.learning = True
    rig.feed(30, push=1.0)
    assert rig.posterior.predict([0.0], [0.0])[0] == pytest.approx(1.0, abs=0.1)
