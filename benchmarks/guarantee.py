"""How often does a certified condition break within its hold, when the model's prior is true?

python benchmarks/guarantee.py [main] [hard] [waived]
"""

import logging
import sys
from dataclasses import dataclass, replace

import numpy as np
from compare_tables import print_table
from guarantee_truth import Draw

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.config import config_from_dict

SAMPLE_COUNTS = (0, 1, 3, 10, 30, 60)
HOLDS_PER_DRAW, TRIES_PER_DRAW = 10, 40
STEPS = 20  # Of the true path through one hold.
NOISE, LIMIT, POLE = 0.02, 20.0, 3.0
DISCS = ((1.0, 0.0), (-0.6, 0.9), (-0.6, -0.9))


@dataclass(frozen=True)
class Regime:
    """At degree 1 a point in the plane among discs; above, a chain of integrators in a well."""

    degree: int
    known: bool = False  # all rows but the last
    spread: float = 1.0  # prior deviation of the drift; that of a gain is a fifth of it
    lengthscale: float = 1.5
    period: float = 0.01
    speed: float = 1.0
    controls: int = 1
    barriers: int = 1
    kernel: str = "squared_exponential"
    sensor_noise: float = 0.0
    delay: float = 0.0

    @property
    def n(self):
        return max(2, self.degree)

    @property
    def root_A(self):
        if self.known:
            return np.diag(np.eye(self.n)[-1])
        # The upper rows of a chain are kinematics, known better than the last.
        sizes = np.ones(2) if self.degree == 1 else np.r_[np.full(self.n - 1, 0.2), 1.0]
        return sizes[:, None] * np.linalg.cholesky(0.7 * np.eye(self.n) + 0.3)

    @property
    def root_B(self):
        sizes = self.spread * np.r_[1.0, np.full(self.controls, 0.2)]
        return sizes[:, None] * np.linalg.cholesky(0.8 * np.eye(len(sizes)) + 0.2)

    def mean(self, x):
        F = np.zeros((*x.shape, 1 + self.controls))
        if self.degree == 1:
            F[..., 0] = self.speed * x[..., ::-1] * [1.0, -1.0]
            F[..., 1:] = np.eye(2)[:, : self.controls]
        else:
            F[..., :-1, 0] = x[..., 1:]
            F[..., -1, 0] = -2.0 * np.sin(x[..., 0])
            F[..., -1, 1:] = 1.0
        return F

    def h(self, x):
        if self.degree > 1:
            return 1.0 - x[..., :1] ** 2
        return np.sum((x[..., None, :] - np.array(DISCS[: self.barriers])) ** 2, axis=-1) - 0.25

    def states(self, rng, count):
        """Safe states, uniform over a box."""
        reach = [1.5, 1.5] if self.degree == 1 else [1.0] + [self.speed] * (self.n - 1)
        x = rng.uniform(-1.0, 1.0, (4 * count + 20, self.n)) * reach
        return x[self.h(x).min(axis=-1) > 0.0][:count]

    def config(self, probability):
        states = [f"x{i}" for i in range(self.n)]
        controls = [f"u{i}" for i in range(self.controls)]
        if self.degree == 1:
            second = " + u1" if self.controls == 2 else ""
            rows = {"x0": f"{self.speed}*x1 + u0", "x1": f"-{self.speed}*x0{second}"}
            barriers = [f"(x0 - {a})**2 + (x1 - {b})**2 - 0.25" for a, b in DISCS[: self.barriers]]
        else:
            rows = dict(zip(states, [*states[1:], f"-2*sin(x0) + {' + '.join(controls)}"]))
            barriers = ["1 - x0**2"]
        known = {name: rows.pop(name) for name in states[:-1] if self.known}
        system = {
            "states": states,
            "controls": controls,
            "control_min": [-LIMIT] * self.controls,
            "control_max": [LIMIT] * self.controls,
            "period": self.period,
            "delay": self.delay,
            "state_noise": [self.sensor_noise] * self.n,
            "known": known,
            "prior": rows,
        }
        A = np.eye(self.n) if self.known else self.root_A @ self.root_A.T
        model = {
            "kernel": self.kernel,
            "lengthscales": [self.lengthscale] * self.n,
            "A": A.ravel().tolist(),
            "B": (self.root_B @ self.root_B.T).ravel().tolist(),
            "noise_std": NOISE,
            "fit": False,
        }
        shape = {"relative_degree": self.degree, "poles": [POLE] * self.degree}
        return config_from_dict(
            {
                "system": system,
                "model": model,
                "barriers": {f"b{i}": {"h": h, **shape} for i, h in enumerate(barriers)},
                "safety": {"probability": probability},
            }
        )


FIRST, KNOWN, LEARNED = Regime(1), Regime(2, known=True), Regime(2)
MAIN = {"Degree 1": FIRST, "Degree 2, known kinematics": KNOWN, "Degree 2, all learned": LEARNED}
_CHANGES = {
    "prior 5 times as wide": {"spread": 5.0},
    "length scale 0.2": {"lengthscale": 0.2},
    "period 0.1 s": {"period": 0.1},
    "5 times as fast": {"speed": 5.0},
    "Matérn 5/2": {"kernel": "matern52"},
    "sensor noise 0.03": {"sensor_noise": 0.03},
    "delay 50 ms": {"delay": 0.05},
}
HARD = {
    **{
        f"{name}, {change}": replace(regime, **values)
        for name, regime in MAIN.items()
        for change, values in _CHANGES.items()
    },
    "Degree 1, two controls, three barriers": Regime(1, controls=2, barriers=3),
    "Degree 2, known kinematics, two controls": Regime(2, known=True, controls=2),
    "Degree 3, known kinematics": Regime(3, known=True),
    "Degree 3, all learned": Regime(3, spread=0.3),
}
WAIVING = (  # Where the backup is most often one of feedback.
    "Degree 2, all learned, prior 5 times as wide",
    "Degree 2, all learned, 5 times as fast",
    "Degree 3, known kinematics",
    "Degree 3, all learned",
)


def _trained(regime, config, truth, rng):
    learner = Learner(config)
    X = regime.states(rng, rng.choice(SAMPLE_COUNTS))
    U = rng.uniform(-LIMIT, LIMIT, (len(X), regime.controls)) / 2
    rates = truth.rate(X, U) + NOISE * rng.standard_normal(X.shape) @ regime.root_A.T
    for sample in zip(X, U, rates):
        learner.add(*sample)
    return learner.posterior()


def binding_holds(regime, probability, count, seed=0):
    """Rows of (least true condition, hold, draw, waived, least true h), for the limited holds.

    Those are the certified ones whose command was modified or whose hold was cut short. In a waived
    one, the decision said that the condition gave way to the backup.
    """
    rng, config = np.random.default_rng(seed), regime.config(probability)
    safety, rows, t = SafetyFilter(config), [], 0.0
    for draw in range(5 * count):
        truth = Draw(
            rng, regime.mean, regime.kernel, regime.lengthscale, regime.root_A, regime.root_B
        )
        posterior, found = _trained(regime, config, truth, rng), []
        for x in regime.states(rng, TRIES_PER_DRAW):
            nominal, before = rng.uniform(-LIMIT, LIMIT, (2, regime.controls)) * [[1.0], [0.2]]
            t += 10.0
            safety.note_sent(t - 1.0, before)
            decision = safety.decide(posterior, x, nominal, t)
            cut_short = decision.hold < 9.99 * regime.period
            if decision.certified and (decision.status == "modified" or cut_short):
                found.append((x, before, decision.u, decision.hold, bool(decision.waived)))
            if len(found) == HOLDS_PER_DRAW:
                break
        if found:
            x, before, u, hold, waived = map(np.array, zip(*found))
            x = x + regime.sensor_noise * rng.standard_normal(x.shape)
            if regime.delay:
                x = truth.path(x, before, regime.delay, STEPS)[-1]
            path = truth.path(x, u, hold, STEPS)
            condition = truth.condition(regime.h, [POLE] * regime.degree, path, u)
            least_h = regime.h(path).min(axis=(0, 2))
            rows += zip(condition.min(axis=(0, 2)), hold, [draw] * len(hold), waived, least_h)
        if len(rows) >= count:
            break
    return np.reshape(rows[:count], (-1, 5))


def _row(name, regime, probability, count):
    least, hold, draws, *_ = binding_holds(regime, probability, count).T
    broken = ~(least >= 0.0)
    return {
        "Regime": name,
        "p": probability,
        "Holds": len(hold),
        "Draws": len(set(draws)),
        "Broken": f"{broken.sum()} ({broken.mean():.2%})",
        "Median hold, ms": f"{1e3 * np.median(hold):.0f}",
    }


def _waived_row(name):
    least, _, _, waived, least_h = binding_holds(HARD[name], 0.99, 1000).T
    broken, waived = ~(least >= 0.0), waived > 0.0
    return {
        "Regime": name,
        "Condition waived": waived.sum(),
        "Negative, of those": (broken & waived).sum(),
        "Negative, of the others": (broken & ~waived).sum(),
        "Left the safe set": np.sum(~(least_h >= 0.0)),
    }


def main(parts):
    logging.disable(logging.WARNING)  # Of starting states, which are random here.
    if "main" in parts:
        print_table(_row(*case, p, 10_000) for case in MAIN.items() for p in (0.9, 0.99))
    if "hard" in parts:
        print_table(_row(*case, 0.99, 1000) for case in HARD.items())
    if "waived" in parts:
        print_table(map(_waived_row, WAIVING))


if __name__ == "__main__":
    main(sys.argv[1:] or ["main", "hard", "waived"])
