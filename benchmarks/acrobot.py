"""Fits the first half of a real acrobot's log and predicts the second, beside least squares.

    SAFE_CBF_DATA=DIR python benchmarks/acrobot.py

Least squares fits a two-link arm's five inertial and two gravity terms and its friction, once in
torque and then in acceleration. All are judged on the mean acceleration over 20 ms.
In the last 0.3 s the elbow's speed leaps by up to 45 rad/s in one step, which no torque in the
log explains, so the error is also given up to the first such leap.
"""

import os
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.learning.batch import fit_model

FOLDER = Path(os.environ.get("SAFE_CBF_DATA", "data")) / "arms" / "acrobot"
WINDOW = 10  # Rows.
LEAP = 10.0  # rad/s in one row.


def windows(time, x, u):
    """The mean state, command and acceleration of each."""
    parts = [slice(i, i + WINDOW + 1) for i in range(0, len(time) - WINDOW, WINDOW)]
    slopes = [np.polyfit(time[part], x[part, 2:], 1)[0] for part in parts]
    means = [x[part].mean(axis=0) for part in parts], [u[part][:-1].mean(axis=0) for part in parts]
    return *map(np.array, means), np.array(slopes)


def torques(theta, x, a):
    """The second joint's axis is opposed to the first's, as in the URDF."""
    (q1, q2, v1, v2), (a1, a2) = (x * [1, -1, 1, -1]).T, (a * [1, -1]).T
    first, shared, coupling, rotor, near, far, *friction = theta
    cos, sin, weight = coupling * np.cos(q2), coupling * np.sin(q2), far * np.sin(q1 + q2)
    shoulder = (first + 2 * cos) * a1 + (shared + cos) * a2 - sin * v2 * (2 * v1 + v2)
    elbow = (shared + cos) * a1 + (shared + rotor) * a2 + sin * v1**2 + weight
    losses = friction[:2] * x[:, 2:] + friction[2:] * np.tanh(x[:, 2:] / 0.05)
    return np.column_stack([shoulder + near * np.sin(q1) + weight, -elbow]) + losses


def accelerations(theta, x, u):
    bias = torques(theta, x, 0 * u)
    M = np.stack([torques(theta, x, 0 * u + unit) - bias for unit in np.eye(2)], axis=2)
    return np.linalg.solve(M, (u - bias)[:, :, None])[:, :, 0]


def errors(torque="tau_con"):
    """The root mean square error in each joint's acceleration: before the leap, then in all."""
    log = np.genfromtxt(FOLDER / "trajectory.csv", delimiter=",", names=True)
    x = np.column_stack([log[f"{kind}_meas{j}"] for kind in ("pos", "vel") for j in (1, 2)])
    time, u, half = log["time"], np.column_stack([log[f"{torque}{j}"] for j in (1, 2)]), len(x) // 2
    (X, U, A), test = (windows(time[p], x[p], u[p]) for p in (slice(half), slice(half, None)))
    regressor = np.column_stack([torques(unit, X, A).ravel() for unit in np.eye(10)])
    by_torque = np.linalg.lstsq(regressor, U.ravel(), rcond=None)[0]
    by_motion = least_squares(lambda theta: (accelerations(theta, X, U) - A).ravel(), by_torque).x

    system = {"urdf": str(FOLDER / "acrobot.urdf"), "command_interface": "effort", "period": 0.002}
    records = [
        r for t, s, c in zip(time[:half], x, u) for r in (("state", t, s), ("control", t, c))
    ]
    model = fit_model(config_from_dict({"system": system}), lambda: records).posterior
    late = np.column_stack([np.interp(time - model.delay, time, column) for column in u.T])
    states, commands, _ = windows(time[half:], x[half:], late[half:])
    predictions = {
        "least squares in torque": accelerations(by_torque, *test[:2]),
        "least squares in acceleration": accelerations(by_motion, *test[:2]),
        "safe-cbf fit": [model.predict(*pair)[0][2:] for pair in zip(states, commands)],
    }
    sound = (np.abs(np.diff(x[half:, 2:], axis=0)).max(axis=1) > LEAP).argmax() // WINDOW
    squares = {name: (a - test[2]) ** 2 for name, a in predictions.items()}
    return {
        name: np.sqrt([*e[:sound].mean(axis=0), *e.mean(axis=0)]) for name, e in squares.items()
    }


if __name__ == "__main__":
    print("| Error, rad/s² | Shoulder | Elbow | Shoulder, to the end | Elbow, to the end |")
    print("|---|---|---|---|---|")
    for method, figures in errors().items():
        print(f"| {method} | {' | '.join(f'{figure:.1f}' for figure in figures)} |")
