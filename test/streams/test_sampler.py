"""From two untidy streams to samples, on a linear plant whose true derivative is known."""

import numpy as np
import pytest
from textbook import make_config, stream

from safe_cbf_ros import Learner, Posterior
from safe_cbf_ros.learning.batch import fit_model
from safe_cbf_ros.streams.intake import believed
from safe_cbf_ros.streams.sampler import Sampler, feed
from safe_cbf_ros.streams.scales import Scales

SYSTEM = {"known": {"p": "v"}, "prior": {"v": "-v + 2*u"}}
CONFIG = make_config("pv", "u", limit=2.0, system=SYSTEM, model={"fit": False})


def rate(x, u):
    return np.array([x[1], -2.0 * x[1] + 3.0 * u[0]])


def log(seconds=6.0, noise=0.0, delay=0.0, seed=0):
    """States at about 100 Hz with jitter; commands only when they change, at odd times."""
    rng, records = np.random.default_rng(seed), []
    changes = np.cumsum([0.0, *rng.uniform(0.05, 0.3, int(20 * seconds))])
    commands = rng.uniform(-2.0, 2.0, (len(changes), 1))
    stamps = np.cumsum(rng.uniform(0.007, 0.013, int(100 * seconds)))
    events = sorted([(t + delay, i) for i, t in enumerate(changes)] + [(t, -1) for t in stamps])
    now, x, u = 0.0, np.zeros(2), 0.0
    for t, index in events:
        decay, steady = np.exp(-2.0 * (t - now)), 1.5 * u
        x = np.array([x[0] + steady * (t - now) + (x[1] - steady) * (1 - decay) / 2, x[1]])
        x[1], now = steady + (x[1] - steady) * decay, t
        if index < 0:
            records.append(("state", t, x + noise * rng.normal(size=2)))
        else:
            u = commands[index, 0]
    records += [("control", t, u) for t, u in zip(changes, commands) if t < stamps[-1]]
    return sorted(records, key=lambda record: record[1])


def sampled(records, config=CONFIG):
    samples = []
    sampler = Sampler(config, Scales(config, Posterior.prior(config).prior_mean), samples.append)
    feed(sampler, records)
    return samples, sampler


def errors(samples):
    return np.array([abs((s.prior + s.y)[0] - rate(s.x, s.u)[1]) for s in samples])


def states_of(records):
    return [i for i, record in enumerate(records) if record[0] == "state"]


def learned(records, config=CONFIG):
    learner = Learner(config)
    for kind, t, values in records:
        (learner.observe_state if kind == "state" else learner.observe_control)(t, values)
    return learner


def gain_of(posterior):
    return posterior.dynamics([0.0, 0.0])[0][1, 1]


def test_jittered_states_and_commands_on_change_give_true_derivatives():
    samples, sampler = sampled(log())
    assert len(samples) > 590 and errors(samples).max() < 0.05
    assert not +sampler.counts


def test_duplicates_change_nothing():
    records = log()
    twice, _ = sampled([record for record in records for _ in range(2)])
    np.testing.assert_equal(errors(twice), errors(sampled(records)[0]))


@pytest.mark.parametrize("late", ["state", "control"])
def test_a_stream_that_comes_in_bursts_is_still_aligned(late):
    def arrival(record):
        return 0.4 * np.ceil(record[1] / 0.4) if record[0] == late else record[1]

    samples, sampler = sampled(sorted(log(), key=arrival))
    assert len(samples) > 500 and np.mean(errors(samples) < 0.05) > 0.9
    assert not sampler.counts["clock_offset"]


def test_no_sample_spans_a_gap():
    samples, sampler = sampled([r for r in log() if r[0] == "control" or not 2.0 < r[1] < 2.6])
    assert sampler.counts["gap"] == 1 and errors(samples).max() < 0.05


@pytest.mark.parametrize("state", [0, 1])
def test_no_sample_spans_a_jump_of_the_state(state):
    records = log()
    shifted = [
        (k, t, v + 5.0 * np.eye(2)[state]) if k == "state" else (k, t, v) for k, t, v in records
    ]
    kinds = []
    checked = believed(CONFIG, records[:300] + shifted[300:], lambda t, kind, _: kinds.append(kind))
    samples, sampler = sampled(checked)
    assert sampler.counts["jump"] + kinds.count("jump") + kinds.count("contradiction") == 1
    assert max(abs((s.prior + s.y)[0]) for s in samples) < 15.0


def test_no_sample_spans_a_jump_back_in_time():
    samples, sampler = sampled(log(seed=0) + log(seed=1))
    assert sampler.counts["jump"] == 1 and len(samples) > 1180 and errors(samples).max() < 0.05


def test_one_state_stamped_far_ahead_does_not_stop_the_learning():
    records = log()
    records.insert(200, ("state", 1e9, records[states_of(records)[190]][2]))
    samples, _ = sampled(records)
    assert len(samples) > 550 and errors(samples).max() < 0.05


def test_spikes_are_dropped_and_counted():
    records = log(noise=0.001)
    for i in states_of(records)[100::100]:
        records[i] = ("state", records[i][1], records[i][2] + [0.0, 3.0])
    samples, sampler = sampled(records)
    assert sampler.counts["spike"] == 5 and errors(samples).max() < 1.0


def test_an_angle_may_wrap():
    config = make_config("a", "u", system={"angles": ["a"], "prior": {"a": "4*u"}})
    times = 0.01 * np.arange(400)
    records = [("control", 0.0, [1.0])] + [("state", t, [(5 * t) % (2 * np.pi)]) for t in times]
    samples, sampler = sampled(records, config)
    np.testing.assert_allclose([s.y[0] for s in samples], 1.0, atol=1e-6)
    assert not +sampler.counts


@pytest.mark.parametrize("offset", [-0.77, 0.77, 1000.0])
def test_an_offset_between_the_clocks_is_found_and_undone(offset):
    learner = learned([(k, t + offset * (k == "state"), v) for k, t, v in log(12.0)])
    assert [event.kind for event in learner.pop_events()].count("clock_offset") == 1
    assert gain_of(learner.posterior()) == pytest.approx(3.0, rel=0.1)


@pytest.mark.parametrize("noise", [3e-4, 1e-3, 3e-2])
def test_each_sensors_noise_is_found_and_sets_the_window(noise):
    samples, sampler = sampled(log(noise=noise * np.array([0.1, 1.0])))
    np.testing.assert_allclose(sampler.noise.std, [0.1 * noise, noise], rtol=0.45)
    assert (sampler.window > 0.05) == (noise > 0.01)
    z = errors(samples) / np.sqrt([s.variance[0] for s in samples])
    assert np.mean(z[20:] < 1.96) > 0.9


def test_nothing_is_certified_until_the_noise_is_known():
    records = log()
    assert "noise is not known" in learned(records[:5]).posterior().caution
    assert learned(records[:30]).posterior().caution == ""


def test_resting_under_feedback_teaches_no_false_gain_or_slope():
    learner = Learner(CONFIG)
    stream(learner, rate, [0, 0], lambda t, x: -10.0 * x[1], 60.0, noise=np.array([1e-4, 1e-2]))
    posterior, prior = learner.posterior(), Posterior.prior(CONFIG)
    assert posterior.state_noise[1] > 0.007
    for probe in (([0.0, 0.5], [0.0]), ([0.0, 0.0], [1.0])):
        assert posterior.predict(*probe)[0][1] == pytest.approx(
            prior.predict(*probe)[0][1], abs=0.6
        )
    assert posterior.dynamics([0.0, 0.0])[1][1, 1] > 0.5 * prior.dynamics([0.0, 0.0])[1][1, 1]


@pytest.mark.parametrize("bad", [[np.nan, 0.0], [0.0], "ab", None, [1e300, -1e300]])
@pytest.mark.parametrize("position", [3, 200])
def test_a_bad_message_is_dropped_and_learning_goes_on(bad, position):
    records = log()
    t = records[position][1] + 1e-3
    records[position + 1 : position + 1] = [("state", t, bad), ("control", t, [1e300])]
    learner = learned(records)
    assert learner.status().invalid == 2
    assert gain_of(learner.posterior()) == pytest.approx(3.0, rel=0.02)


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.13])
def test_fit_estimates_the_delay_and_learns_with_it(delay):
    records = log(10.0, noise=1e-3, delay=delay)
    result = fit_model(CONFIG, lambda: records)
    assert (
        result.delay == pytest.approx(delay, abs=0.005) and result.posterior.delay == result.delay
    )
    assert gain_of(result.posterior) == pytest.approx(3.0, rel=0.05)
