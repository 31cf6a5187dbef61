"""The learner node, when its robot is held, halted, or not to be learned."""

from node_rig import Rig, force, joints

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Bool

from safe_cbf_ros.nodes.topics import LATCHED

PUSH, STEP = 5.0, 0.02


class Slider:
    """A unit mass under a steady push, so that no timing matters. It moves in simulated time."""

    def __init__(self, rig):
        self.held, self._rig, self._position, self._speed = False, rig, 0.0, 0.0
        self._commands = rig.create_publisher(type(force()), "command", 10)
        rig.start("learner")
        rig.state = self._step

    def _step(self):
        self._rig.sim_time += STEP
        self._commands.publish(force(PUSH))
        before, self._speed = self._speed, 0.0 if self.held else self._speed + STEP * PUSH
        self._position += 0.5 * STEP * (before + self._speed)
        return joints(position=[self._position], velocity=[self._speed])


def samples_stand_still(rig):
    """Across two reports, which are a second of states apart."""
    return rig.figure("samples", node="learner") == rig.figure("samples", node="learner")


def samples_grow(rig):
    before = rig.figure("samples", node="learner")
    return rig.figure("samples", lambda samples: samples > before + 10, "learner")


def test_a_held_robot_is_reported_and_teaches_nothing_until_it_responds():
    with Rig(sim_time=50.0) as rig:
        slider = Slider(rig)
        samples_grow(rig)
        slider.held = True
        rig.diagnostic("does not respond in speed", "learner")
        assert samples_stand_still(rig)
        assert rig.figure("samples without response", node="learner") > 10
        slider.held = False
        rig.until(lambda: "responds again" in rig.processes[0].output)
        samples_grow(rig)


def test_nothing_is_learned_while_halted_and_no_alarm_is_raised():
    with Rig(sim_time=50.0) as rig:
        halt = rig.create_publisher(Bool, "halt", LATCHED)
        slider = Slider(rig)
        samples_grow(rig)
        halt.publish(Bool(data=True))
        rig.diagnostic("halted", "learner")
        slider.held = True
        assert samples_stand_still(rig)
        slider.held = False
        halt.publish(Bool(data=False))
        samples_grow(rig)
        assert "does not respond" not in rig.processes[0].output


def test_learning_is_switched_by_a_parameter():
    def set_to(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return rig.call(SetParameters, "learner/set_parameters", parameters=parameters).results[0]

    with Rig(overrides={"model.learn": False}, sim_time=50.0) as rig:
        Slider(rig)
        rig.figure("calibration (share inside the 95% band)", lambda share: share >= 0.0, "learner")
        assert rig.figure("points", node="learner") == 0
        assert set_to("model.learn", True).successful
        samples_grow(rig)
        assert not set_to("model.learn", "no").successful
        assert not set_to("model.budget", 16).successful
        assert set_to("model.learn", False).successful
        rig.figure("samples", node="learner")  # This report may be from before the change.
        assert samples_stand_still(rig)
