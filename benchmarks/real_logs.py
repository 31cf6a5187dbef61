"""The learner on other people's robot logs, with one configuration for each kind of robot.

SAFE_CBF_DATA=FOLDER python benchmarks/real_logs.py
"""

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from compare_tables import print_table

from safe_cbf_ros import load_config
from safe_cbf_ros.config import BarrierConfig, config_from_dict, shipped_config
from safe_cbf_ros.learning.batch import fit_model
from safe_cbf_ros.logs.opening import open_log
from safe_cbf_ros.logs.replay import replay
from safe_cbf_ros.plant.drive.law import GAIN

# Speed and turn gains of least-squares fits of a first-order lag to each bag.
REFERENCE_GAINS = {
    "bags/turtlebot3/bag": (0.94, 0.91),
    "bags/turtlebot3-gazebo/bag": (0.98, 0.90),
    "bags/neato-gazebo/bag": (0.91, 1.00),
}
PENDULUM_LOGS = ("pendulum/ilqr.csv", "pendulum/ddp.csv", "pendulum/energy_shaping.csv")
WINDOW = 0.2
# The radius of each real base, and its laser's latency.
BASES = {
    "bags/turtlebot3/bag": (0.11, 0.08),
    "scans/obstacle-avoider": (0.17, 0.35),
    "scans/person_follower": (0.17, 0.35),
}
FAR_FENCE = BarrierConfig(states=("x", "y"), min=(-500.0,), max=(500.0,))


def config_for(name):
    if name.startswith("bags"):
        return load_config(shipped_config("diff_drive"))
    system = {
        "states": ["position", "velocity"],
        "controls": ["torque"],
        "angles": ["position"],
        "control_min": [-6.0],
        "control_max": [6.0],
        "known": {"position": "velocity"},
    }
    top = {"h": "cos(position) + 0.5", "relative_degree": 2}
    return config_from_dict({"system": system, "barriers": {"top": top}})


def _fit(data, name):
    config = config_for(name)
    with open_log(data / name, config) as log:
        commands = np.array([u for kind, _, u in log.records() if kind == "control"])
        return fit_model(config, log.records, None).posterior, commands


def transfer_error(data):
    """RMSE of ddp's mean accelerations over 0.2 s under ilqr's model, and their own RMS."""
    posterior, _ = _fit(data, "pendulum/ilqr.csv")
    log = np.genfromtxt(data / "pendulum/ddp.csv", delimiter=",", names=True)
    time, velocity = log["time"], log["velocity"]
    rows = zip(log["position"], velocity, log["torque"])
    predicted = np.array([posterior.predict([q, dq], [u])[0][1] for q, dq, u in rows])
    width = round(WINDOW / np.median(np.diff(time)))
    measured = (velocity[width:] - velocity[:-width]) / (time[width:] - time[:-width])
    error = np.convolve(predicted[:-1], np.ones(width) / width, "valid") - measured
    return np.sqrt(np.mean(error**2)), np.sqrt(np.mean(measured**2))


def steady_gains(data, name):
    """Where the fitted model settles, for each control alone at a typical large logged value."""
    posterior, commands = _fit(data, name)
    gains = []
    for axis, logged in enumerate(commands.T):
        large = np.sort(logged[np.abs(logged) > 0.5 * np.abs(logged).max()])
        x, u = np.zeros(5), np.eye(2)[axis] * large[len(large) // 2]
        for _ in range(1000):
            x[3:] += 0.01 * posterior.predict(x, u)[0][3:]
        gains.append(x[3 + axis] / u[axis])
    return np.array(gains)


def replayed(data, name):
    """From no saved model: each row's coverage by the 95% band, samples, and mismatches."""
    config = config_for(name)
    with open_log(data / name, config) as log:
        run = replay(log, config)
    inside = [np.abs(p.observed - p.mean) <= 1.96 * p.std for p in run.predictions]
    return np.mean(inside, axis=0), len(inside), sum(e.kind == "mismatch" for e in run.events)


def base_figures(data, name):
    """Fitted, and replayed with a far fence and with its laser, from its first command on."""
    radius, latency = BASES[name]
    config = config_for("bags")
    safety, model = replace(config.safety, Q=None), replace(config.model, fit=False)
    config = replace(config, safety=safety, model=model)  # Neither bears on the driver.
    laser = BarrierConfig(type="scan", radius=radius, margin=0.03, latency=latency)
    with open_log(data / name, config) as log:
        fit = fit_model(config, log.records)
    runs = []
    for barriers in {"fence": FAR_FENCE}, {"lidar": laser}:
        with open_log(data / name, guarded := replace(config, barriers=barriers)) as log:
            runs.append(replay(log, guarded, fit.posterior))
    far, near = runs
    limits = config.system.control_min, config.system.control_max
    changed = (near.u != np.clip(near.u_nominal, *limits)).any(axis=1) & (near.status != "fallback")
    shares = [
        np.isin(run.status, ["pass", "modified"])[np.isfinite(run.u_nominal[:, 0])].mean()
        for run in runs
    ]
    alarms = sum(event.kind in ("mismatch", "unresponsive") for event in far.events)
    return fit, shares, alarms, int((changed & (near.barriers["lidar"] > 0.5)).sum())


def _base_row(data, name):
    fit, (far, near), alarms, needless = base_figures(data, name)
    driver = fit.posterior.driver
    return {
        "Log": name.removesuffix("/bag"),
        "Verdict": fit.verdict.grade,
        "Gain": f"{driver.law[GAIN, 0]:.2f}",
        "Delay, s": f"{driver.delay:.2f}",
        "Hardest stop, m/s²": f"{driver.braked[0]:.2f}",
        "Alarms": alarms,
        "Certified, far fence": f"{far:.1%}",
        "Certified, laser": f"{near:.1%}",
        "Changed with 0.5 m clear": needless,
    }


def _row(data, name):
    coverage, samples, mismatches = replayed(data, name)
    gains = "-"
    if name in REFERENCE_GAINS:
        pairs = zip(steady_gains(data, name), REFERENCE_GAINS[name])
        gains = ", ".join(f"{found:.2f} ({reference:.2f})" for found, reference in pairs)
    return {
        "Log": name.removesuffix("/bag"),
        "Samples": samples,
        "Inside the 95% band, by row": ", ".join(f"{share:.1%}" for share in coverage),
        "Mismatches": mismatches,
        "Speed and turn gain (reference)": gains,
    }


def main():
    data = Path(os.environ.get("SAFE_CBF_DATA", "../shared/data"))
    if not data.is_dir():
        sys.exit(f"no robot logs at {data}: set SAFE_CBF_DATA")
    logging.disable(logging.WARNING)
    print_table(_row(data, name) for name in (*PENDULUM_LOGS, *REFERENCE_GAINS))
    print_table(_base_row(data, name) for name in BASES)
    error, signal = transfer_error(data)
    row = {"Fitted on": "ilqr", "Predicts": "ddp", "RMSE, rad/s²": f"{error:.2f}"}
    print_table([row | {"Signal, rad/s²": f"{signal:.2f}"}])


if __name__ == "__main__":
    main()
