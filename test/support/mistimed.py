"""The pendulum's cold start as the nodes run it in real time, but seeded and in one process.

Every message is late by a random time, so the learner never knows just when a command began.
"""

import heapq
import itertools
import math

import numpy as np

from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.learning.learner import Learner
from safe_cbf_ros.record.run import barrier_values
from safe_cbf_ros.sim import build_scenario
from safe_cbf_ros.sim.robot import SimulatedRobot


class MistimedLoop:
    """At a `jitter` of 1, the robot and the learner hear a command 0.5 ms apart (rms)."""

    def __init__(self, config, seed, jitter=1.0):
        self.config, self.jitter = config, jitter
        self.scenario = build_scenario("pendulum", config, seed)
        self.robot = SimulatedRobot(self.scenario.plant, self.scenario.start, config, seed)
        self.guard, self.learner = Guard(config), Learner(config)
        self.path, self.decisions = [self.robot.x[None]], []
        self._rng = np.random.default_rng([seed, 2])
        self._queue, self._order, self._arrivals = [], itertools.count(), {}

    def run(self, seconds):
        """Return the least barrier value on the true path."""
        self._send(-0.005, 0.0, 0.0, self.learner.observe_control, np.zeros(1))
        for t in np.arange(0.0, seconds, self.config.system.period):
            heapq.heappush(self._queue, (t, next(self._order), self._tick, ()))
        while self._queue and self._queue[0][0] < seconds:
            due = self.guard.next_due + 1e-4
            if self.decisions and due < self._queue[0][0]:
                self._decide(due)
            else:
                t, _, receiver, message = heapq.heappop(self._queue)
                receiver(t, *message)
        return min(h.min() for h in barrier_values(self.config, np.vstack(self.path)).values())

    def _send(self, t, median, spread, receiver, *message):
        """Log-normal delays, in order on each topic."""
        late = self.jitter * median * math.exp(spread * self._rng.standard_normal())
        late = min(late, 2.5e-3 * self.jitter + 4 * median)
        t = self._arrivals[receiver] = max(t + late, self._arrivals.get(receiver, -math.inf))
        heapq.heappush(self._queue, (t, next(self._order), receiver, message))

    def _tick(self, t):
        self.path.append(self.robot.advance_to(t))
        x = self.robot.measure()
        self._send(t, 4e-4, 0.6, self._on_filter_state, t, x)
        self._send(t, 4e-4, 0.6, self._on_learner_state, t, x)
        self._send(t + 8e-4, 7e-4, 0.5, self._on_nominal, self.scenario.controller(t, x))

    def _on_filter_state(self, t, stamp, x):
        self.guard.on_state(t, x, t - stamp)

    def _on_learner_state(self, t, stamp, x):
        self.learner.observe_state(stamp, x)
        self._send(t + 1e-3, 1e-3, 0.6, self._on_posterior, self.learner.posterior())

    def _on_posterior(self, _t, posterior):
        self.guard.set_posterior(posterior)

    def _on_nominal(self, t, u):
        self.guard.on_nominal(t, u)
        self._decide(t)

    def _decide(self, t):
        self.decisions.append(decision := self.guard.step(t))
        self._send(t + 3e-4, 2.2e-4, 0.9, self._on_robot_command, decision.u)
        self._send(t + 3e-4, 2.2e-4, 0.9, self.learner.observe_control, decision.u)

    def _on_robot_command(self, t, u):
        self.path.append(self.robot.advance_to(t))
        self.robot.command(u)
