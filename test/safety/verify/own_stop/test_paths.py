"""The path of a robot's own stop, against a true base whose driver is drawn from the doubt."""

from dataclasses import replace

import numpy as np
import pytest
from bases import Base
from driving import PERIOD, base_config

from safe_cbf_ros import Posterior
from safe_cbf_ros.plant.actuator import Actuator
from safe_cbf_ros.plant.drive.driver import Driver
from safe_cbf_ros.plant.sent import SentCommands
from safe_cbf_ros.safety.barriers.barrier import GRADIENT
from safe_cbf_ros.safety.verify.own_stop.driver_observer import DriverObserver
from safe_cbf_ros.safety.verify.own_stop.driver_paths import DriverPaths
from safe_cbf_ros.safety.verify.own_stop.facts import own_stop
from safe_cbf_ros.safety.verify.stop.deviation import STD

CONFIG, Z = base_config(), 2.0
AROUND = np.column_stack([np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)])


def driver_of(base, doubt, braked=9.0):
    rates = np.outer([base.speed_up, base.brake], [1, 5])
    law = np.vstack([np.outer([base.gain, base.lag, base.lag], [1, 1]), rates, np.zeros((4, 2))])
    law[5] = 1e6
    return replace(
        Driver.assumed(CONFIG.drive, CONFIG.system),
        law=law,
        doubt=np.full((6, 2), doubt),
        spread=np.zeros((3, 2)),
        seconds=9,
        braked=braked * np.array([1, 5]),
        delay=base.delay * PERIOD,
        delay_std=0.0,
        slip=base.slip,
        slip_std=0.0,
    )


def stops(base, driver, commands):
    """How far the true path and the certified one reach in eight directions, after the commands."""
    step, sent = base.start(), SentCommands(Actuator.of(CONFIG.system), np.zeros(2))
    for tick, u in enumerate(commands[:-1]):
        sent.note(tick * PERIOD, u)
        x = step(u)
    model, paths = replace(Posterior.prior(CONFIG), driver=driver), DriverPaths(CONFIG.drive)
    now = DriverObserver(CONFIG, sent).situation(model, (len(commands) - 1) * PERIOD, x, 0.0)
    path, _ = paths.follow(now, own_stop(now.stop, 5), now.brakes, commands[-1], PERIOD, Z)
    true = np.array([x, step(commands[-1]), *(step([0.0, 0.0]) for _ in range(100))])
    rows = np.zeros((len(path.x), 8, GRADIENT + 5))
    rows[:, :, GRADIENT : GRADIENT + 2] = AROUND
    reach = path.x[:, :2] @ AROUND.T + Z * paths.deviations(rows)[:, :, STD]
    assert path.ends
    return (true[:, :2] @ AROUND.T).max(axis=0), reach.max(axis=0), true[-1], path.x[-1]


def drawn(rng):
    lag, speed_up, brake = np.exp(rng.uniform(np.log([0.02, 0.8, 0.8]), np.log([0.5, 4, 4])))
    base = Base(0.95, lag, speed_up, brake, delay=int(rng.integers(7)), slip=rng.choice([0, 0.2]))
    return base, np.repeat(rng.uniform([-0.3, -2], [1.2, 2], (4, 2)), [12, 3, 3, 1], axis=0)


@pytest.mark.parametrize("seed", range(12))
def test_with_no_doubt_it_ends_where_the_true_base_does(seed):
    base, commands = drawn(np.random.default_rng(seed))
    *_, true, end = stops(base, driver_of(base, 0.0), commands)
    assert end == pytest.approx(true, abs=0.004)


def test_drawn_drivers_go_beyond_it_no_more_often_than_its_deviations_say():
    rng, beyond, widths = np.random.default_rng(0), [], []
    for _ in range(80):
        base, commands = drawn(rng)
        names = ("gain", "lag", "speed_up", "brake")
        true = replace(base, **{n: getattr(base, n) * rng.lognormal(0, 0.15) for n in names})
        went, reach, *_ = stops(true, driver_of(base, 0.15), commands)
        beyond.append(went > reach + 0.004)  # Knots are chords of the path.
        widths.append((reach - went).max())
    assert np.mean(beyond) < 0.023
    assert 0.01 < np.median(widths) < 0.2


def test_no_harder_braking_is_counted_on_than_was_seen():
    base, commands = Base(brake=0.5), np.array([[1.0, 0.0]] * 30)
    went, reach, *_ = stops(base, driver_of(replace(base, brake=1e5), 0.0, braked=0.5), commands)
    assert reach[0] == pytest.approx(went[0], abs=0.005) and went[0] > 0.9
