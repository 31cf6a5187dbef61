"""A simulated arm from the configuration's URDF, and a controller that drives it into things."""

from dataclasses import replace

import numpy as np

from ..config import Config
from ..errors import ConfigError
from ..plant.arm.body import COULOMB, ROTOR, VISCOUS, Body
from ..plant.arm.frame import ArmFrame
from ..safety.factory import arm_values
from .plants import TruePlant

_PAYLOAD = 0.05  # Of the arm's mass, 5 cm from the last joint.
_LAGS = (1.3, 0.5, 2.0, 0.3)  # Of each joint's servo in turn, over what the configuration assumes.
_FRICTION = 0.005  # Of a motor's effort: dry, and for each unit of speed.
_ROTOR = 0.02  # kg m^2 in each joint.
_SECONDS_A_GOAL, _SPEED, _GOALS = 2.0, 1.5, 4
_TRIAL_POSES = 400


class TrueArm(TruePlant):
    """The URDF's arm with other servos, or under effort with a payload, rotors and friction."""

    scene = "arm"

    def __init__(self, config: Config) -> None:
        body = Body.from_json(config.system.body)
        inertias, drives = body.inertias.copy(), body.drives.copy()
        if body.interface == "effort":
            mass, last = _PAYLOAD * inertias[:, 0].sum(), np.flatnonzero(body.coupling[:, -1])[0]
            inertias[last] += mass * np.array([1, 0, 0, 0.05, 0.003, 0, 0.003, 0, 0, 0.0005])
            drives[[VISCOUS, COULOMB]] += _FRICTION * body.efforts
            drives[ROTOR] += _ROTOR
        else:
            lags = np.resize(_LAGS, drives.shape[1])
            drives[ROTOR] *= lags ** (2 if body.interface == "position" else 1)
            drives[VISCOUS] *= lags
        limits = np.array(config.system.control_min), np.array(config.system.control_max)
        self.frame = ArmFrame(replace(body, inertias=inertias, drives=drives), *limits)

    def dynamics(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        n, D = self.frame.over(x, 0.0)
        F, gains = np.zeros((2 * len(n), 1 + len(n))), np.linalg.inv(D)
        F[: len(n), 0], F[len(n) :, 0], F[len(n) :, 1:] = x[len(n) :], -gains @ n, gains
        return F

    def idle(self, x: np.ndarray, controls: int) -> np.ndarray:
        return self.frame.neutral(x)


class VisitPoses:
    """Heads for each pose in turn, whatever is in the way."""

    def __init__(self, arm: TrueArm, goals: np.ndarray, period: float) -> None:
        self._frame, self._goals, self._period = arm.frame, goals, period

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        q, v = np.split(x, 2)
        way = self._goals[int(t / _SECONDS_A_GOAL) % len(self._goals)] - q
        speed = way * min(4.0, _SPEED / max(np.abs(way).max(), 1e-9))
        n, D = self._frame.over(x, self._period)
        return n + D @ (8.0 * (speed - v))


def arm_scenario(config: Config, seed: int) -> tuple[TrueArm, np.ndarray, VisitPoses, float]:
    """The plant, its start, the controller and its duration. What is unset is drawn at random."""
    if config.arm is None:
        raise ConfigError("the arm scenario needs system.urdf: see `safe-cbf init arm --urdf`")
    settings, m = config.simulation, len(config.arm.joints)
    lower, upper = np.clip(config.arm.limits()[:2], -np.pi, np.pi)
    poses = np.random.default_rng(seed).uniform(lower, upper, (_TRIAL_POSES, m))
    states = np.hstack([poses, np.zeros_like(poses)])
    room = np.min([np.ones(len(poses)), *arm_values(config, states).values()], axis=0)
    start = np.array(settings.initial_state or states[room.argmax()])
    if settings.goals is None:
        goals = poses[np.lexsort([np.abs(poses - start[:m]).max(axis=1), room > 0.0])[:_GOALS]]
    elif len(settings.goals) % m:
        raise ConfigError(f"simulation.goals: expected poses of {m} joint positions each")
    else:
        goals = np.reshape(settings.goals, (-1, m))
    plant = TrueArm(config)
    return (
        plant,
        start,
        VisitPoses(plant, goals, config.system.period),
        _SECONDS_A_GOAL * len(goals),
    )
