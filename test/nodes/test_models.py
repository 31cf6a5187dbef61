"""The learner, its model file, and the model's way to the filter."""

import array
import math
import signal

from node_rig import BASE, SLIDER, Rig, force, joints, odometry, refusal, twist

import numpy as np
import pytest
from std_srvs.srv import Trigger

from safe_cbf_ros import Learner, Posterior, load_config
from safe_cbf_ros.gp.wire import Base
from safe_cbf_ros.msg import Posterior as PosteriorMessage
from safe_cbf_ros.nodes.topics import LATCHED


def model_of(config_file, samples):
    config, rng = load_config(config_file), np.random.default_rng(0)
    learner, n, m = Learner(config), len(config.system.states), len(config.system.controls)
    for _ in range(samples):
        x, u = rng.uniform(-1, 1, n), rng.uniform(-1, 1, m)
        learner.add(x, u, Posterior.prior(config).predict(x, u)[0])
    return learner.posterior()


def message_of(posterior, base=None):
    description, data = posterior.to_wire(base and Base.of(base.W))
    return PosteriorMessage(description=description, data=array.array("d", data))


def coast(rig):
    """A slider at rest and unforced: dull, but true to its model."""
    rig.state, rig.nominal = joints(), force(0)


def samples_in_use(rig, least):
    return rig.next_of(rig.reports, lambda report: report.model_samples >= least).model_samples


def test_bad_models_are_refused_and_lost_ones_need_no_repair(rig):
    publisher = rig.create_publisher(PosteriorMessage, "posterior", LATCHED)
    publisher.publish(message_of(model_of(SLIDER, 5)))
    assert samples_in_use(rig, 5) == 5
    short, poisoned = (message_of(model_of(SLIDER, 9)) for _ in range(2))
    short.data, poisoned.data[3] = short.data[:-1], math.nan
    foreign = message_of(model_of(BASE, 9))
    bad = [PosteriorMessage(), PosteriorMessage(description="[1"), short, poisoned, foreign]
    for count, message in enumerate(bad, 1):
        publisher.publish(message)
        rig.figure("models refused", lambda refused, count=count: refused == count)
        assert rig.report("pass").model_samples == 5
    assert any("another system" in status.message for status in rig.diagnostics)
    publisher.publish(message_of(model_of(SLIDER, 20)))  # as if 14 messages were lost
    assert samples_in_use(rig, 6) == 20


def test_an_update_counts_only_with_its_base():
    first, second, third, fourth = (model_of(SLIDER, samples) for samples in (3, 4, 5, 6))
    with Rig() as rig:
        wholes = rig.create_publisher(PosteriorMessage, "posterior", LATCHED)
        updates = rig.create_publisher(PosteriorMessage, "posterior_update", LATCHED)
        rig.start()
        rig.drive()
        wholes.publish(message_of(first))
        assert samples_in_use(rig, 3) == 3
        updates.publish(message_of(second, base=first))
        assert samples_in_use(rig, 4) == 4
        updates.publish(message_of(fourth, base=third))  # as if the third were lost
        rig.figure("model age (s)", lambda age: age > 0.5)
        updates.publish(PosteriorMessage())
        rig.figure("models refused", lambda refused: refused == 1)
        assert rig.report("pass").model_samples == 4
        wholes.publish(message_of(fourth))
        assert samples_in_use(rig, 5) == 6


def test_the_learner_sends_updates_and_leaves_its_newest_model_whole():
    with Rig() as rig:
        wholes, updates = [], []
        rig.create_subscription(PosteriorMessage, "posterior", wholes.append, LATCHED)
        rig.create_subscription(PosteriorMessage, "posterior_update", updates.append, LATCHED)
        coast(rig)
        rig.start()
        rig.start("learner")
        rig.until(lambda: len(updates) > 20)
        rig.state = None
        rig.figure("model age (s)", lambda age: age > 1.0)
        newest = Posterior.from_wire(wholes[-1].description, wholes[-1].data, rig.config)
        assert newest.samples == rig.figure("samples", node="learner") > 20


def test_either_node_can_be_killed_and_restarted():
    with Rig() as rig:
        coast(rig)
        safety, learner = rig.start(), rig.start("learner")
        samples_in_use(rig, 100)
        rig.stop(learner, signal.SIGKILL)
        rig.figure("model age (s)", lambda age: age > 1.0)
        last = rig.report("pass").model_samples
        assert last >= 100

        restarted = len(rig.reports)
        rig.start("learner")
        rig.next_of(rig.reports, lambda r: r.model_samples != last and r.status == "pass")
        samples_in_use(rig, 60)
        assert min(r.model_samples for r in rig.reports[restarted:]) >= rig.config.model.budget

        # With no state the learner publishes nothing new: the filter must get the latched model.
        rig.state = None
        rig.report("fallback", "stale state")
        rig.stop(safety, signal.SIGKILL)
        known = rig.figure("samples", node="learner")
        rig.start()
        rig.figure("model samples", lambda samples: samples == known > 0)
        coast(rig)
        rig.report("pass")


def test_the_model_is_saved_on_request_on_a_timer_and_at_shutdown_and_resumed(tmp_path):
    path = tmp_path / "slider.npz"

    def saved():
        return Posterior.load(path, rig.config).samples

    def learned(least):
        return rig.figure("samples", lambda samples: samples >= least, "learner")

    with Rig() as rig:
        coast(rig)
        rig.start()
        learner = rig.start("learner", save_file=path, save_period=0)
        known = learned(20)
        assert not path.exists()
        assert rig.call(Trigger, "learner/save_model").success
        assert saved() >= known
        known = learned(saved() + 1)
        assert rig.stop(learner, signal.SIGTERM) == 0
        at_shutdown = saved()
        assert at_shutdown >= known

        rig.state = None
        learner = rig.start("learner", save_file=path, save_period=0.2)
        assert learned(0) == at_shutdown
        coast(rig)
        rig.until(lambda: saved() > at_shutdown)
        rig.stop(learner, signal.SIGKILL)
        assert saved() > at_shutdown


@pytest.mark.parametrize("place", ["missing/model.npz", "file/model.npz", "folder"])
def test_a_place_that_cannot_be_saved_to_is_refused_in_one_line(tmp_path, place):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    (line,) = refusal("learner", SLIDER, {"save_file": tmp_path / place}).splitlines()
    assert "save_file" in line and str(tmp_path / place.split("/")[0]) in line


def test_a_folder_that_fails_while_learning_is_named_once_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "home"))
    folder = tmp_path / "models"
    folder.mkdir()
    with Rig() as rig:
        coast(rig)
        rig.start()
        learner = rig.start("learner", save_file=folder / "slider.npz", save_period=0)
        folder.rmdir()
        folder.touch()
        assert not rig.call(Trigger, "learner/save_model").success
        rig.diagnostic("cannot write the model", "learner")
        known = rig.figure("samples", lambda samples: samples > 20, "learner")
        assert rig.stop(learner, signal.SIGTERM) == 0
        (copy,) = (tmp_path / "home").rglob("*.npz")
        assert Posterior.load(copy, rig.config).samples >= known
        assert learner.output.count(str(copy)) == 1


def test_nothing_is_learned_from_a_twist_that_the_driver_may_have_dropped():
    with Rig(BASE, {"operation.mode": "shadow"}) as rig:
        rig.state, rig.nominal = odometry(), twist(0.3)
        rig.state.twist.twist.linear.x = 0.3
        rig.start()
        rig.start("learner")
        rig.figure("samples", lambda samples: samples > 20, "learner")
        rig.nominal = None
        rig.figure("nominal command age (s)", lambda age: age > 1.0)
        known = rig.figure("samples", node="learner")
        rig.figure("nominal command age (s)", lambda age: age > 3.5)
        assert rig.figure("samples", node="learner") == known
        rig.nominal = twist(0.3)
        rig.figure("samples", lambda samples: samples > known, "learner")


def test_the_filter_starts_from_a_saved_model(tmp_path):
    model_of(SLIDER, 12).save(tmp_path / "slider.npz")
    with Rig() as rig:
        rig.start(model_file=tmp_path / "slider.npz")
        rig.drive()
        assert rig.report("pass").model_samples == 12


def test_a_foreign_or_damaged_model_is_refused_by_name_and_left_as_it_is(tmp_path):
    foreign, damaged = tmp_path / "foreign.npz", tmp_path / "damaged.npz"
    model_of(BASE, 3).save(foreign)
    model_of(SLIDER, 3).save(damaged)
    damaged.write_bytes(damaged.read_bytes()[:-100])
    for executable, option, path, cause in (
        ("learner", "save_file", foreign, "another system"),
        ("learner", "save_file", damaged, "damaged"),
        ("safety_filter", "model_file", foreign, "another system"),
    ):
        before = path.read_bytes()
        said = refusal(executable, SLIDER, {option: path})
        assert cause in said.replace(str(path), "") and str(path) in said
        assert path.read_bytes() == before


def test_no_sample_spans_a_jump_back_in_time():
    with Rig(sim_time=50.0) as rig:
        commands = rig.create_publisher(type(force()), "command", 10)
        heard = []
        rig.create_subscription(PosteriorMessage, "posterior", heard.append, LATCHED)
        rig.start("learner")
        assert "save_file" in rig.call(Trigger, "learner/save_model").message

        def cruise(speed, position):
            start = rig.sim_time

            def state():
                rig.sim_time += 0.02
                commands.publish(force(0))
                return joints(
                    position=[position + speed * (rig.sim_time - start)], velocity=[speed]
                )

            rig.state = state

        cruise(0.1, 0.0)
        before = rig.figure("samples", lambda samples: samples > 40, "learner")
        rig.sim_time = 10.0
        cruise(-0.1, 0.0)  # a sample across the jump would show an acceleration
        rig.figure("jumps", lambda jumps: jumps >= 1, "learner")
        rig.figure("samples", lambda samples: samples > before + 100, "learner")
        model = Posterior.from_wire(heard[-1].description, heard[-1].data, rig.config)
        assert rig.figure("mismatches", node="learner") == 0
        for speed in (-0.1, 0.0, 0.1):
            assert model.predict([0.0, speed], [0.0])[0][1] == pytest.approx(0.0, abs=1e-6)
