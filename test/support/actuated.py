"""A cart whose actuator is late, slow, weak at small commands, or stopped, with its two streams."""

import numpy as np
from textbook import make_config

PERIOD, LIMIT, GAIN, DRAG = 0.01, 10.0, 1.0, 0.3
_PARTS = 4


def cart_config(prior="1.2*force", delay=0.0, **model):
    system = {"known": {"p": "v"}, "prior": {"v": prior} if prior else {}, "delay": delay}
    return make_config("pv", ["force"], LIMIT, system=system, model={"fit": False, **model})


def lively(t, x):
    """Feedback, and a step every 0.13 s."""
    return -2.0 * x[0] - 2.0 * x[1] + np.random.default_rng(int(t / 0.13)).uniform(-5.0, 5.0)


def drive(seconds, control=lively, delay=0.0, lag=0.0, rate=None, seed=0):
    """Records. `delay` may be a function of time, and `rate(t, v, force)` replaces the dynamics."""
    rng, x, force = np.random.default_rng(seed), np.zeros(2), 0.0
    records, sent, h = [], [], PERIOD / _PARTS
    for t in PERIOD * np.arange(round(seconds / PERIOD)):
        measured = x + [1e-4, 1e-3] * rng.normal(size=2)
        sent.append(np.clip(control(t, measured), -LIMIT, LIMIT))
        records += [("state", t, measured), ("control", t, np.array(sent[-1:]))]
        for now in t + h * (np.arange(_PARTS) + 0.5):
            index = int((now - (delay(now) if callable(delay) else delay)) // PERIOD)
            wanted, before = sent[index] if index >= 0 else 0.0, force
            force = wanted + (force - wanted) * np.exp(-h / lag) if lag else wanted
            acting = 0.5 * (before + force) if lag else force
            change = h * (rate or free)(now, x[1], acting)
            x += h * (x[1] + 0.5 * change), change
    return records


def free(t, v, force):
    return GAIN * force - DRAG * v


def stopped(start, end, how):
    """`braked` brings it to rest at 20 m/s², and `limp` lets it coast."""

    def rate(t, v, force):
        if not start <= t < end:
            return free(t, v, force)
        return np.clip(-v * _PARTS / PERIOD, -20.0, 20.0) if how == "braked" else free(t, v, 0.0)

    return rate


def play(learner, records, start=0.0, end=np.inf):
    """Returns the kinds of the events."""
    for kind, t, values in records:
        if start <= t < end:
            (learner.observe_state if kind == "state" else learner.observe_control)(t, values)
    return [event.kind for event in learner.pop_events()]


def gain_of(posterior):
    return posterior.dynamics([0.0, 0.0])[0][1, 1]
