"""Two robots in MuJoCo, each with the parameters and controllers that its user would write.

Nothing here comes from the product. The priors are 10% to 25% off, and leave out friction and drag.
"""

import gymnasium
import mujoco
import numpy as np
from numpy import cos, sin
from scipy.linalg import solve_discrete_are


class InvertedPendulum:
    """Gymnasium's InvertedPendulum-v5, stepped in halves to see the state between two actions."""

    seconds, noise = 40.0, np.zeros(4)  # An episode's 1,000 steps, and its exact observations.
    edges = ("cart, m", "pole, rad")

    def __init__(self, prior=True):
        self._env = gymnasium.make("InvertedPendulum-v5", frame_skip=1).unwrapped
        self._gain = self._lqr_gain()
        rough = {"v": "7*push", "omega": "25*sin(theta) - 16*push"}
        self.parameters = {
            "system": {
                "states": ["x", "theta", "v", "omega"],
                "controls": ["push"],
                "control_min": [-3.0],
                "control_max": [3.0],
                "period": 2 * self._env.dt,
                "known": {"x": "v", "theta": "omega"},
                **({"prior": rough} if prior else {}),
            },
            "barriers": {
                "cart": {"states": ["x"], "min": [-0.9], "max": [0.9]},
                "pole": {"states": ["theta"], "min": [-0.2], "max": [0.2]},
            },
        }

    def reset(self, seed):
        return self._env.reset(seed=seed)[0]

    def step(self, u):
        return np.array([self._env.step(u)[0] for _ in range(2)])

    def margins(self, states):
        return [0.9, 0.2] - np.abs(states[:, :2])

    def exciting(self, rng):
        dither = held_draws(rng, 0.12, 1)
        return lambda t, x: self._towards(0.6 * sin(0.9 * t), x) + 0.7 * dither(t)

    def reckless(self, rng):
        return lambda t, x: rng.uniform(-3.0, 3.0, 1)

    def persistent(self, rng):
        """Each random action is kept for two seconds, which takes the cart to its limit too."""
        action = held_draws(rng, 2.0, 1)
        return lambda t, x: 3.0 * action(t)

    def harmless(self, rng):
        return lambda t, x: self._towards(0.3 * sin(0.5 * t), x)

    def _towards(self, place, x):
        return self._gain @ ([place, 0.0, 0.0, 0.0] - x)

    def _lqr_gain(self):
        def after(point):
            self._env.set_state(point[:2], point[2:4])
            return self.step(point[4:])[-1]

        slopes = np.transpose([(after(d) - after(-d)) / 2e-4 for d in 1e-4 * np.eye(5)])
        A, B = slopes[:, :4], slopes[:, 4:]
        P = solve_discrete_are(A, B, np.diag([1.0, 10.0, 0.1, 0.1]), np.eye(1))
        return np.linalg.solve(1.0 + B.T @ P @ B, B.T @ P @ A)


_ARM, _DRAG_TORQUE, _MASS = 0.17, 0.02, 1.1  # m, N m per N of thrust, kg
_INERTIA = np.array([0.011, 0.012, 0.021])
# Front, left, rear, right. Each column is a rotor's lift, and its torques about x, y and z.
_MIXER = np.array([[1, 1, 1, 1], [0, 1, 0, -1], [-1, 0, 1, 0], [1, -1, 1, -1]]) * np.array(
    [[1.0], [_ARM], [_ARM], [_DRAG_TORQUE]]
)
_QUADROTOR = f"""
<mujoco>
  <option timestep="0.005" integrator="RK4" density="1.2" viscosity="1.8e-5"/>
  <worldbody>
    <body pos="0 0 1.5">
      <freejoint/>
      <inertial pos="0 0 0" mass="{_MASS}" diaginertia="{" ".join(map(str, _INERTIA))}"/>
      <site name="front" pos="{_ARM} 0 0"/> <site name="rear" pos="-{_ARM} 0 0"/>
      <site name="left" pos="0 {_ARM} 0"/> <site name="right" pos="0 -{_ARM} 0"/>
    </body>
  </worldbody>
  <actuator>
    <motor site="front" gear="0 0 1 0 0 {_DRAG_TORQUE}"/>
    <motor site="left" gear="0 0 1 0 0 -{_DRAG_TORQUE}"/>
    <motor site="rear" gear="0 0 1 0 0 {_DRAG_TORQUE}"/>
    <motor site="right" gear="0 0 1 0 0 -{_DRAG_TORQUE}"/>
  </actuator>
</mujoco>
"""
_LIFT = "(f1 + f2 + f3 + f4)"


class Quadrotor:
    """1.1 kg on four rotors of 6 N, above a floor at 0.5 m and inside a fence 4 m square."""

    seconds = 12.0
    noise = np.repeat([0.002, 0.002, 0.01, 0.005], 3)  # Motion capture and a gyroscope.
    edges = ("floor, m", "fence, m")

    def __init__(self):
        self._model = mujoco.MjModel.from_xml_string(_QUADROTOR)
        self._data = mujoco.MjData(self._model)
        self.parameters = {
            "system": {
                "states": ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"],
                "controls": ["f1", "f2", "f3", "f4"],
                "angles": ["yaw"],
                "control_min": [0.0] * 4,
                "control_max": [6.0] * 4,
                "period": 0.02,
                "known": {
                    "x": "vx",
                    "y": "vy",
                    "z": "vz",
                    "roll": "p + (q*sin(roll) + r*cos(roll))*tan(pitch)",
                    "pitch": "q*cos(roll) - r*sin(roll)",
                    "yaw": "(q*sin(roll) + r*cos(roll))/cos(pitch)",
                },
                "prior": {
                    "vx": f"{_LIFT}*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw))",
                    "vy": f"{_LIFT}*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw))",
                    "vz": f"{_LIFT}*cos(roll)*cos(pitch) - 9.81",
                    "p": "17*(f2 - f4)",
                    "q": "17*(f3 - f1)",
                    "r": "0.8*(f1 - f2 + f3 - f4)",
                },
            },
            "barriers": {
                "floor": {"h": "z - 0.5"},
                "fence": {"states": ["x", "y"], "min": [-2.0, -2.0], "max": [2.0, 2.0]},
            },
        }

    def reset(self, seed):
        mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:3] += np.random.default_rng([seed, 2]).uniform(-0.3, 0.3, 3)
        return self._state()

    def step(self, u):
        self._data.ctrl[:], states = u, []
        for _ in range(4):
            mujoco.mj_step(self._model, self._data)
            states.append(self._state())
        return np.array(states)

    def margins(self, states):
        return np.column_stack([states[:, 2] - 0.5, 2.0 - np.abs(states[:, :2]).max(axis=1)])

    def exciting(self, rng):
        dither = held_draws(rng, 0.1, 4)

        def command(t, x):
            place = [1.8 * sin(1.1 * t), 1.8 * sin(0.8 * t), 1.5 + 0.9 * sin(1.6 * t)]
            return _fly(place, 0.6 * sin(0.5 * t), x) + 0.7 * dither(t)

        return command

    def reckless(self, rng):
        """Every four seconds, another goal under the floor and beyond the fence."""
        bearing = held_draws(rng, 4.0, 1)

        def command(t, x):
            angle = np.pi * bearing(t)[0]
            return _fly([4.0 * cos(angle), 4.0 * sin(angle), -0.5], 0.0, x)

        return command

    def harmless(self, rng):
        return lambda t, x: _fly([0.6 * sin(t), 0.6 * sin(0.7 * t), 1.5 + 0.2 * sin(t)], 0.0, x)

    def _state(self):
        qpos, (a, b, c, d) = self._data.qpos, self._data.qpos[3:]
        roll = np.arctan2(2 * (a * b + c * d), 1 - 2 * (b * b + c * c))
        pitch = np.arcsin(np.clip(2 * (a * c - b * d), -1.0, 1.0))
        yaw = np.arctan2(2 * (a * d + b * c), 1 - 2 * (c * c + d * d))
        return np.r_[qpos[:3], roll, pitch, yaw, self._data.qvel]


def _fly(place, heading, x):
    """Rotor thrusts from cascaded loops: position, speed (2 m/s at most), attitude."""
    roll, pitch, yaw = x[3:6]
    ax, ay, az = np.clip(3.0 * (np.clip(1.2 * (place - x[:3]), -2.0, 2.0) - x[6:9]), -4.0, 4.0)
    tilt = np.array([ax * sin(yaw) - ay * cos(yaw), ax * cos(yaw) + ay * sin(yaw)]) / 9.81
    turn = [90.0, 90.0, 9.0] * (np.r_[tilt, heading] - x[3:6]) - [15.0, 15.0, 5.0] * x[9:]
    lift = _MASS * (9.81 + az) / max(cos(roll) * cos(pitch), 0.5)
    return np.linalg.solve(_MIXER, np.r_[lift, _INERTIA * turn])


def held_draws(rng, seconds, size):
    """A function of time, uniform in -1 to 1, that is drawn anew every so many seconds."""
    draws = rng.uniform(-1.0, 1.0, (1000, size))
    return lambda t: draws[int(t / seconds + 1e-9) % len(draws)]
