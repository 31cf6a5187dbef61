"""The control that acts, against a fine simulation of the robot's follower."""

import numpy as np
import pytest

from safe_cbf_ros.streams.controls import MEMORY, ControlTimeline


@pytest.mark.parametrize(("rate", "lag"), [(None, None), ((2.0, 15.0), None), (None, (0.0, 0.1))])
def test_means_are_the_integrals_of_the_followed_commands(rate, lag):
    rng, h = np.random.default_rng(0), 1e-4
    times, commands = np.sort(rng.uniform(0.3, 1.0, 100)), rng.normal(size=(100, 2))
    timeline = ControlTimeline(0.25, rate, lag)
    for i in rng.permutation(100):
        timeline.add(times[i], commands[i], 0.0)
    wanted = np.vstack(([0.0, 0.0], commands))[np.searchsorted(times, h * np.arange(10_000))]
    followed, reach = wanted.copy(), h * np.array(rate or np.inf)
    for k in range(1, len(followed)):
        followed[k] = np.clip(wanted[k], followed[k - 1] - reach, followed[k - 1] + reach)
        if lag:
            followed[k, 1] = followed[k - 1, 1] + h / lag[1] * (wanted[k, 1] - followed[k - 1, 1])
    dense = [followed[8000 - k : 9000 - k].mean(axis=0) for k in range(0, 7001, 500)]
    found = timeline.means(0.8, 0.9, np.linspace(0.0, 0.7, 15), np.zeros(2))
    np.testing.assert_allclose(found.T, dense, atol=0.01)
    np.testing.assert_allclose(timeline.mean(0.8, 0.9)[0], dense[5], atol=0.01)
    assert timeline.mean(0.5, 0.6) is None


def test_old_commands_are_kept_for_a_new_delay_and_then_forgotten():
    timeline = ControlTimeline(0.0)
    for t in 0.1 * np.arange(1000):
        timeline.add(t, np.array([t]), t)
        timeline.mean(t, t + 0.1)
    assert timeline.mean(t - MEMORY, t - MEMORY + 0.1)[0] == pytest.approx(t - MEMORY)
    assert timeline.mean(50.0, 50.1) is None
