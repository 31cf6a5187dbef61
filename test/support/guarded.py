"""A closed loop behind a guard, and small plants for it. A nominal command of None is silence."""

from typing import NamedTuple

import numpy as np
from textbook import fixed_model, make_config

from safe_cbf_ros import Learner
from safe_cbf_ros.guard.guard import Guard

WALL = {"wall": {"h": "2 - p"}}
SURE = fixed_model(np.eye(2), np.diag([1e-4, 1e-4]), [1.0, 1.0], kernel="constant")
FENCE = {"fence": {"vertices": [-3, -3, 3, -3, 3, 3, -3, 3], "lookahead": 0.1}}


class Drive(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    certified: np.ndarray
    decisions: list


def drive(
    config,
    x,
    nominal,
    seconds,
    rate=None,
    each=None,
    learn=False,
    noise=0.0,
    sense=None,
    fails=False,
):
    guard, learner, rng = Guard(config), Learner(config), np.random.default_rng(0)
    prior, dt = guard.posterior.prior_mean, config.system.period
    rate = rate or (lambda x, u: prior.rate(x, prior.relative(x, u)))
    x, states, decisions = np.array(x, dtype=float), [], []
    for t in np.arange(0.0, seconds, dt):
        x = each(t, guard, x) if each else x
        measured = x + noise * rng.normal(size=x.size)
        measured = sense(measured) if sense else measured
        if learn:
            learner.observe_state(t, measured)
            guard.set_posterior(learner.posterior())
        guard.on_state(t, measured)
        if (wish := nominal(t, measured) if callable(nominal) else nominal) is not None:
            guard.on_nominal(t, wish)
        decisions.append(decision := guard.step(t))
        if learn:
            learner.observe_control(t, decision.u)
        for _ in range(2):
            states.append(x := x + dt / 2 * rate(x + dt / 4 * rate(x, decision.u), decision.u))
    assert fails or guard.failures == 0, guard.edge.last
    u, certified = np.array([d.u for d in decisions]), np.array([d.certified for d in decisions])
    return Drive(np.array(states), u, certified, decisions)


def cart(limit=1.0, barriers=WALL, system=None, **sections):
    system = {"known": {"p": "v", "v": "u"}, **(system or {})}
    return make_config("pv", "u", limit, barriers, system, **sections)


def base(system=None, barriers=FENCE, **sections):
    known = {"x": "v*cos(yaw)", "y": "v*sin(yaw)", "yaw": "w", "v": "5*(a - v)", "w": "5*(b - w)"}
    system = {"known": known, "period": 0.05, "angles": ["yaw"], **(system or {})}
    sections["safety"] = {"Q": [1.0, 0.01], **sections.get("safety", {})}
    return make_config(["x", "y", "yaw", "v", "w"], "ab", 1.0, barriers, system, **sections)


def cruise(t, x):
    return [np.clip(4 * (1.5 - x[1]), -1, 1)]


def cart_pole(**sections):
    known = {"p": "v", "q": "w", "v": "u - sin(q)", "w": "20*sin(q) - 2*u*cos(q)"}
    barriers = {"limits": {"states": ["p", "q"], "min": [-1, -0.25], "max": [1, 0.25]}}
    return make_config("pqvw", "u", 15.0, barriers, {"known": known, "period": 0.02}, **sections)
