"""True motions of a few plants, and what sensors good and bad make of them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.streams.consistency import StateCheck

_FINE = 0.0005  # Seconds between the points of a true motion.
_UNICYCLE = {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w"}
SYSTEMS = {
    "cart": {"states": ["p", "v"], "known": {"p": "v"}, "prior": {"v": "10*a"}},
    "joint": {"states": ["q", "dq"], "known": {"q": "dq"}, "prior": {"dq": "200*a"}, "angles": "q"},
    "base": {
        "states": ["x", "y", "yaw", "v", "w"],
        "known": _UNICYCLE,
        "prior": {"v": "4*(a - v)", "w": "4*(3*b - w)"},
        "angles": "yaw",
    },
    "kinematic": {
        "states": ["x", "y", "yaw"],
        "known": {"x": "a*cos(yaw)", "y": "a*sin(yaw)", "yaw": "3*b"},
        "angles": "yaw",
    },
}
# Of each plant: the top speeds, the lag with which they are reached, and how often they change.
_MOTIONS = {"cart": ([1.5], 0.25, 1.3), "joint": ([4.0], 0.08, 0.5)}
_MOTIONS |= {"base": ([1.0, 2.0], 0.2, 1.1), "kinematic": ([1.0, 2.0], _FINE, 1.1)}
_NOISE = {"cart": [1e-4, 1e-3], "joint": [1e-4, 5e-3], "kinematic": [2e-3] * 3}
_NOISE["base"] = [2e-3, 2e-3, 2e-3, 5e-3, 1e-2]


class Stream(NamedTuple):
    plant: str
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray

    @property
    def poses(self):
        return len(SYSTEMS[self.plant]["known"])


@cache
def config_of(plant, period, **operation):
    limits = {"controls": ["a", "b"], "control_min": [-1.0, -1.0], "control_max": [1.0, 1.0]}
    system = SYSTEMS[plant] | limits | {"period": period}
    return config_from_dict({"system": system, "operation": operation})


def drive(plant, period, seed, seconds=12.0, parked=lambda t: t < 1.0):
    """The exact states of a robot whose speeds keep changing, except while it is parked."""
    tops, lag, every = _MOTIONS[plant]
    rng, t = np.random.default_rng(seed), np.arange(0.0, seconds, _FINE)
    shape = (int(seconds / every) + 1, len(tops))
    goals = rng.uniform(0.3, 1.0, shape) * rng.choice([-1, 1], shape) * tops
    goals = goals[(t / every).astype(int)] * ~parked(t)[:, None]
    keep = np.exp(-_FINE / lag)
    speeds = lfilter([1 - keep], [1, -keep], goals, axis=0)
    travel = cumulative_trapezoid(speeds, t, axis=0, initial=0.0)
    if len(tops) == 1:
        x = np.c_[1.0 + travel, speeds]
    else:
        yaw = 2.0 + travel[:, 1]
        rates = speeds[:, :1] * np.c_[np.cos(yaw), np.sin(yaw)]
        x = np.c_[1.5 + cumulative_trapezoid(rates, t, axis=0, initial=0.0), yaw, speeds]
    u, stride = np.c_[goals[:, 0], goals[:, -1] / 3], round(period / _FINE)
    return Stream(plant, t[::stride], x[::stride, : len(_NOISE[plant])], u[::stride])


def noisy(stream, rng, times=1.0):
    noise = times * np.array(_NOISE[stream.plant]) * rng.normal(size=stream.x.shape)
    return stream._replace(x=stream.x + noise)


def wandering(t, std, seconds, rng):
    """Stationary noise with a correlation time."""
    keep, errors = np.exp(-(t[1] - t[0]) / seconds), [std * rng.normal()]
    for kick in rng.normal(size=len(t) - 1):
        errors.append(keep * errors[-1] + std * np.sqrt(1 - keep**2) * kick)
    return np.array(errors)


def checked(stream, period, **operation):
    """The check after the whole stream, and its verdicts."""
    check, verdicts = StateCheck(config_of(stream.plant, period, **operation)), []
    for t, x, u in zip(stream.t.tolist(), stream.x, stream.u):
        verdicts.append(check.observe_state(t, x))
        check.observe_control(t, u)
    return check, np.array(verdicts)


def _averaged(stream, rng, seconds=0.4):
    x, count = noisy(stream, rng).x, min(10, max(round(seconds / stream.t[1]), 1))
    for j in range(stream.poses, x.shape[1]):
        x[:, j] = np.convolve(x[:, j], np.ones(count) / count)[: len(x)]
    return stream._replace(x=x)


def _coarse(stream, step, differenced):
    x, k = stream.x.copy(), stream.poses
    x[:, :k] = step * np.round(x[:, :k] / step)
    if differenced and k == 1:
        x[1:, 1] = np.diff(x[:, 0]) / stream.t[1]
    else:
        x[:, k:] = step * np.round(x[:, k:] / step)
    return stream._replace(x=x)


def _held(stream, seconds, columns):
    x, count = stream.x.copy(), max(round(seconds / stream.t[1]), 1)
    x[:, columns] = x[np.arange(len(x)) // count * count][:, columns]
    return stream._replace(x=x)


def _late(stream, seconds, columns):
    x, count = stream.x.copy(), round(seconds / stream.t[1])
    x[:, columns] = x[np.maximum(np.arange(len(x)) - count, 0)][:, columns]
    return stream._replace(x=x)


def _wrapped(stream, rng):
    x = noisy(stream, rng).x
    if stream.plant != "cart":
        x[:, stream.poses - 1] = (x[:, stream.poses - 1] + np.pi) % (2 * np.pi) - np.pi
    return stream._replace(x=x)


def _wanders(stream, rng, std, seconds):
    x = noisy(stream, rng).x
    for j in range(stream.poses):
        x[:, j] += wandering(stream.t, std, seconds, rng)
    return stream._replace(x=x)


def _without(stream, lost):
    return Stream(stream.plant, *(part[~lost] for part in stream[1:]))


def rates_changed(stream, change, start=0.0):
    x, late = stream.x.copy(), stream.t >= start
    x[late, stream.poses :] = change(x[late, stream.poses :])
    return stream._replace(x=x)


def poses_changed(stream, change, start=0.0):
    x, late = stream.x.copy(), stream.t >= start
    x[late, : stream.poses] = change(x[late, : stream.poses])
    return stream._replace(x=x)


def _frozen(stream, start):
    x = stream.x.copy()
    x[stream.t >= start] = x[stream.t >= start][0]
    return stream._replace(x=x)


# Lasting faults: (stream, start) -> what is reported, and a word of the cause that must be named.
FAULTS = {
    "frozen": (_frozen, "frozen"),
    "frozen pose": (lambda s, t: poses_changed(s, lambda x: x[0], t), "frozen"),
    "zero rates": (lambda s, t: rates_changed(s, lambda v: 0 * v, t), "always zero"),
    "negated rates": (lambda s, t: rates_changed(s, lambda v: -v, t), "sign"),
    "rates in degrees": (lambda s, t: rates_changed(s, np.degrees, t), "unit"),
    "halved rates": (lambda s, t: rates_changed(s, lambda v: v / 2, t), "unit"),
    "a large bias": (lambda s, t: rates_changed(s, lambda v: v + 2.0, t), "Likely cause"),
    "pose in degrees": (lambda s, t: poses_changed(s, np.degrees, t), "Likely cause"),
}

# Ordinary sensors: (exact stream, generator) -> what they report.
ORDINARY = {
    "exact": lambda s, rng: s,
    "noisy": noisy,
    "very noisy": lambda s, rng: noisy(s, rng, 30.0),
    "wrapped angles": _wrapped,
    "averaged rates": _averaged,
    "coarse encoders": lambda s, rng: _coarse(s, 0.025, False),
    "coarse encoders, differenced": lambda s, rng: _coarse(s, 0.01, True),
    "very coarse encoders": lambda s, rng: _coarse(s, 0.09, False),
    "a slow pose": lambda s, rng: _held(noisy(s, rng), 0.2, slice(s.poses)),
    "repeated states": lambda s, rng: _held(s, 0.1, slice(None)),
    "a late pose": lambda s, rng: _late(noisy(s, rng), 0.1, slice(s.poses)),
    "late rates": lambda s, rng: _late(noisy(s, rng), 0.1, slice(s.poses, None)),
    "jittered stamps": lambda s, rng: noisy(s, rng)._replace(
        t=s.t + s.t[1] * rng.uniform(-0.45, 0.45, len(s.t))
    ),
    "bursts": lambda s, rng: noisy(s, rng)._replace(t=np.ceil(s.t / 0.2) * 0.2 + 1e-3 * s.t),
    "a stall": lambda s, rng: noisy(s, rng)._replace(
        t=np.where((s.t > 4) & (s.t < 5), 4.995 + 1e-3 * s.t, s.t)
    ),
    "lost states": lambda s, rng: _without(noisy(s, rng), rng.random(len(s.t)) < 0.3),
    "a gap": lambda s, rng: _without(noisy(s, rng), (s.t > 4) & (s.t < 6)),
    "a wandering pose": lambda s, rng: _wanders(s, rng, 0.03, 0.5),
    "a small bias": lambda s, rng: rates_changed(noisy(s, rng), lambda v: v + 0.05),
    "a small scale error": lambda s, rng: rates_changed(noisy(s, rng), lambda v: 1.1 * v),
}
