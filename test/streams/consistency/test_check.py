import numpy as np
import pytest
from sensed import (
    FAULTS,
    ORDINARY,
    Stream,
    checked,
    config_of,
    drive,
    noisy,
    poses_changed,
    rates_changed,
)

from safe_cbf_ros.config import config_from_dict, load_config, shipped_config
from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.logs.opening import open_log
from safe_cbf_ros.streams.consistency import StateCheck, Verdict, find_contradiction

BELIEVED, DOUBTED, DROPPED, JUMPED, CONTRADICTED = Verdict
WITH_RATES = [("cart", 0.01), ("joint", 0.005), ("base", 0.05)]
PLANTS = [*WITH_RATES, ("kinematic", 0.05)]
REPEATING = ("repeated states", "a slow pose")


def sensed(plant, period, seed=10, **motion):
    return noisy(
        drive(plant, period, seed, **{"seconds": 6.0} | motion), np.random.default_rng(seed)
    )


def with_intruder(stream, state, start, every=1, times=1):
    """The stream with `state(k)` after every so many states, and which rows those are."""
    counts = 1 + times * ((stream.t >= start) & (np.arange(len(stream.t)) % every == 0))
    t, x, u = (np.repeat(part, counts, axis=0) for part in stream[1:])
    foreign = np.r_[False, np.diff(t) == 0.0]
    x[foreign] = [state(row) for row in x[foreign]]
    return Stream(stream.plant, t + 1e-4 * foreign, x, u), foreign


def records(stream):
    return [("state", t, x) for t, x in zip(stream.t, stream.x)]


@pytest.mark.parametrize("sensor", ORDINARY)
def test_ordinary_sensors_raise_no_alarm(sensor):
    for seed, (plant, period) in enumerate([*PLANTS, ("base", 0.2)], 20):
        truth = drive(plant, period, seed, 9.0, parked=lambda t: (t < 1) | (t > 7))
        check, verdicts = checked(ORDINARY[sensor](truth, np.random.default_rng(seed)), period)
        assert CONTRADICTED not in verdicts and not check.jumps, (plant, period)
        assert not check.interleaved
        # A repeated state is rightly dropped as no news.
        assert np.mean(verdicts == BELIEVED) > (0.5 if sensor in REPEATING else 0.9)


@pytest.mark.parametrize("sensor", ["exact", "noisy"])
@pytest.mark.parametrize(("plant", "period"), WITH_RATES)
def test_a_robot_that_is_stopped_dead_is_believed(plant, period, sensor):
    stream = drive(plant, period, 3, 6.0)
    stream = rates_changed(poses_changed(stream, lambda x: x[0], 3.0), lambda v: 0 * v, 3.0)
    check, verdicts = checked(ORDINARY[sensor](stream, np.random.default_rng(0)), period)
    assert np.sum(verdicts != BELIEVED) <= 1 and not (check.jumps or check.contradiction)


@pytest.mark.parametrize("delay", [0.05, 0.3])
def test_rows_with_a_control_allow_for_delay_and_for_a_stuck_robot(delay):
    stream = drive("kinematic", 0.05, 4)
    stream = stream._replace(u=np.roll(stream.u, -round(delay / 0.05), axis=0))
    stream = noisy(poses_changed(stream, lambda x: x[0], 8.0), np.random.default_rng(0))
    assert (checked(stream, 0.05)[1] == BELIEVED).all()


def test_rows_with_a_control_follow_a_rate_limit_and_excuse_another_s_commands():
    system = {"states": "x", "controls": "u", "control_min": -2, "control_max": 2}
    system |= {"known": {"x": "u"}, "control_rate": 0.5, "period": 0.05}
    check, x, speed = StateCheck(config_from_dict({"system": system})), 0.0, 0.0
    for t in np.arange(0.0, 20.0, 0.05):
        assert check.observe_state(t, np.array([x])) is BELIEVED
        u = 2.0 if t < 4 else 0.0 if t < 9 else -1.0 if t < 12 else 0.0 if t < 15 else 1.0
        check.observe_control(t, None if 9 <= t < 15 else np.array([u]))
        change = np.clip(u - speed, -0.025, 0.025)
        x, speed = x + 0.05 * (speed + change / 2), speed + change
    for t in np.arange(20.0, 23.0, 0.05):
        check.observe_state(t, np.array([x - (t - 20.0)]))
    assert "sign" in check.contradiction


def test_rows_with_a_control_show_the_wrong_sign():
    stream = sensed("kinematic", 0.05)
    assert "sign" in checked(stream._replace(u=-stream.u), 0.05)[0].contradiction


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("plant", "period"), WITH_RATES)
def test_a_lasting_fault_is_named_and_outlasts_the_stop(plant, period, fault):
    spoil, cause = FAULTS[fault]
    stream = sensed(plant, period, seconds=10.0, parked=lambda t: (t < 1) | (t > 6))
    check, verdicts = checked(spoil(stream, 3.0), period)
    first = np.argmax(verdicts == CONTRADICTED)
    assert 3.0 < stream.t[first] < (5.5 if fault == "halved rates" else 4.5)
    assert BELIEVED not in verdicts[first:]
    assert cause in check.contradiction and "the known row" in check.contradiction
    assert 2.7 < check.contradicted_since <= stream.t[first]
    check.accept()
    assert not check.contradiction


def test_a_mended_sensor_is_believed_again_once_the_robot_has_moved():
    good = sensed("cart", 0.01, seconds=14.0, parked=lambda t: (t > 3) & (t < 8))
    stream = rates_changed(rates_changed(good, lambda v: -v, 1.0), lambda v: -v, 5.0)
    check, verdicts = checked(stream, 0.01)
    assert (verdicts[(stream.t > 2) & (stream.t < 8)] == CONTRADICTED).all()
    assert (verdicts[stream.t > 12] == BELIEVED).all()
    assert not check.jumps and check.noise.max() < 0.002


@pytest.mark.parametrize("catches_up", [True, False])
def test_a_stalled_stream_is_believed_again_only_if_it_catches_up(catches_up):
    t = np.arange(400) * 0.01
    x = np.c_[t - (t >= 3) * (not catches_up), np.ones(400)]
    stream = noisy(Stream("cart", t, x, np.zeros((400, 2))), np.random.default_rng(0))
    stream.x[200:300] = stream.x[200]
    check, verdicts = checked(stream, 0.01)
    assert BELIEVED not in verdicts[203:300] and (verdicts[301:] == BELIEVED).all()
    assert bool(check.jumps) != catches_up


@pytest.mark.parametrize(("plant", "period"), WITH_RATES)
@pytest.mark.parametrize(("column", "size"), [(0, 0.5), (0, 1e300), (-1, 12.0), (-1, -144.0)])
def test_a_lone_spike_is_dropped(plant, period, column, size):
    stream, at = sensed(plant, period), round(3.6 / period)
    stream.x[at, column] += size if plant != "joint" or size < 1e9 else 2.0
    check, verdicts = checked(stream, period)
    assert np.flatnonzero(verdicts != BELIEVED).tolist() == [at] and verdicts[at] is DROPPED
    assert not check.jumps and check.noise.max() < 0.02


@pytest.mark.parametrize(("plant", "period"), PLANTS)
@pytest.mark.parametrize(("every", "times"), [(1, 1), (3, 1), (2, 3)])
@pytest.mark.parametrize("intruder", [lambda x: 0 * x, lambda x: x + (np.arange(len(x)) == 0)])
def test_a_second_source_is_dropped_and_noticed(plant, period, every, times, intruder):
    stream, foreign = with_intruder(sensed(plant, period), intruder, 2.0, every, times)
    check, verdicts = checked(stream, period)
    settled = stream.t > 3.0
    assert (verdicts[foreign & settled] == DROPPED).all()
    assert (verdicts[~foreign & settled] == BELIEVED).all()
    assert check.interleaved and not (check.jumps or check.contradiction)


@pytest.mark.parametrize("at", range(4))
@pytest.mark.parametrize("size", [0.08, 1.0])
def test_a_wrong_state_among_the_first_leaves_no_trace(at, size):
    stream = sensed("cart", 0.01)
    stream.x[at, 0] -= size
    check, verdicts = checked(stream, 0.01)
    assert (verdicts[6:] == BELIEVED).all() and not check.jumps and check.noise.max() < 0.005


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_zeros_from_the_start_never_become_the_stream(offset, first):
    truth = poses_changed(sensed("joint", 0.01), lambda q: q - 1.0 + offset)
    stream, foreign = with_intruder(truth, lambda x: 0 * x, 0.0)
    stream, foreign = Stream("joint", *(part[first:] for part in stream[1:])), foreign[first:]
    check, verdicts = checked(stream, 0.01)
    settled = stream.t > 0.2
    assert (verdicts[foreign & settled] == DROPPED).all()
    assert np.mean(verdicts[~foreign & settled] == BELIEVED) > 0.99
    assert not check.jumps and check.noise.max() < 0.02


@pytest.mark.parametrize(("plant", "period"), PLANTS)
def test_a_jump_is_kept_until_it_is_accepted_or_undone(plant, period):
    stream = sensed(plant, period)
    stream.x[stream.t >= 3.0, 0] += 0.4
    check, verdicts = checked(stream, period)
    assert verdicts[verdicts != BELIEVED].tolist() == [DROPPED, JUMPED]
    assert list(check.jumps.values()) == [pytest.approx(0.4, abs=0.11)]
    check.accept()
    assert not check.jumps
    assert not checked(stream, period, max_correction=0.5)[0].jumps
    stream.x[stream.t >= 4.5, 0] -= 0.4
    assert not checked(stream, period)[0].jumps


def test_a_driver_that_restarts_during_a_gap_is_noticed():
    stream = sensed("base", 0.05, seconds=9.0, parked=lambda t: t > 3)
    stream = poses_changed(stream, lambda x: x - x[0], 6.0)
    kept = (stream.t < 3) | (stream.t >= 6)
    check, _ = checked(Stream("base", *(part[kept] for part in stream[1:])), 0.05)
    assert check.jumps


def test_after_time_jumps_back_the_stream_starts_anew():
    stream = sensed("base", 0.05)
    twice = Stream("base", *(np.concatenate([part, part]) for part in stream[1:]))
    assert (checked(twice, 0.05)[1] == BELIEVED).all()


def test_with_no_known_row_a_leap_is_doubted_once():
    check = StateCheck(load_config(shipped_config("pendulum")))
    speeds = [0.0, 0.1, 0.2, 0.3, 30.0, 0.5, 0.6, 20.0, 20.1, 20.2]
    verdicts = [check.observe_state(0.01 * k, np.array([0.0, w])) for k, w in enumerate(speeds)]
    assert [k for k, verdict in enumerate(verdicts) if verdict is not BELIEVED] == [4, 7]
    assert verdicts[4] is verdicts[7] is DOUBTED


def test_the_check_can_be_switched_off():
    stream = FAULTS["frozen"][0](sensed("cart", 0.01), 3.0)
    assert (checked(stream, 0.01, check_states=False)[1] == BELIEVED).all()


def test_corrections_need_one_value_or_one_for_each_state():
    with pytest.raises(ConfigError, match="max_correction: expected 5"):
        config_of("base", 0.05, max_correction=(0.1, 0.1))


def test_a_log_is_refused_for_a_lasting_contradiction_only():
    config, stream = config_of("cart", 0.01), sensed("cart", 0.01)
    assert find_contradiction(config, records(stream)) == ""
    assert "wrong sign" in find_contradiction(config, records(rates_changed(stream, np.negative)))
    assert find_contradiction(config, records(FAULTS["frozen"][0](stream, 5.6))) == ""


def _real_logs(data):
    base = load_config(shipped_config("diff_drive"))
    for path in sorted([*data.glob("bags/*/bag"), *data.glob("scans/*/metadata.yaml")]):
        yield path, base
    limits = {"control_min": -6.0, "control_max": 6.0}
    system = {"states": ["position", "velocity"], "controls": "torque"} | limits
    for path in sorted(data.glob("pendulum/*.csv")):
        yield path, config_from_dict({"system": system | {"known": {"position": "velocity"}}})
    known = {"pos_meas1": "vel_meas1", "pos_meas2": "vel_meas2"}
    system = {"states": [*known, *known.values()], "controls": "tau_con2", "known": known}
    yield data / "arms/acrobot/trajectory.csv", config_from_dict({"system": system | limits})


def test_real_logs_are_believed_and_refused_once_a_speed_is_negated(data_dir):
    for path, config in _real_logs(data_dir):
        with open_log(path, config) as log:
            states = [record for record in log.records() if record[0] == "state"]
        check = StateCheck(config)
        verdicts = np.array([check.observe_state(t, x) for _, t, x in states])
        assert np.sum(verdicts != BELIEVED) <= 2 and not check.jumps, path
        signs = np.where(np.isin(range(len(check.noise)), config.plant.learned), -1.0, 1.0)
        assert find_contradiction(config, [(k, t, signs * x) for k, t, x in states]), path
