"""Times a decision for a Panda under effort, among 20 spheres and a table, against OSCBF.

    SAFE_CBF_DATA=DIR python benchmarks/speed_arm.py [--models DIR]

`oscbf` must be importable, with the versions of JAX and cbfpy that it pins. It has the true model
and its own Panda of 21 spheres. Both filters get the states and commands of one closed-loop run.
"""

import argparse
import os
from collections import Counter

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ.update(JAX_ENABLE_X64="1", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")

import jax
import jax.numpy as jnp
import numpy as np
from arm_truth import ARMS, PERIOD, TrueArm
from arms import fitted, settings_of
from cbfpy import CBF
from oscbf.core.manipulator import load_panda
from oscbf.core.oscbf_configs import OSCBFTorqueConfig
from timing import HEADER, compare

from safe_cbf_ros import Learner, SafetyFilter
from safe_cbf_ros.config import config_from_dict

TABLE, POLE, SECONDS = -0.02, 10.0, 8.0
SPHERES = np.random.default_rng(0).uniform([0.3, -0.4, 0.0, 0.01], [0.8, 0.4, 0.25, 0.1], (20, 4))


def oscbf_filter():
    panda = load_panda()

    @jax.tree_util.register_static
    class Clutter(OSCBFTorqueConfig):
        def h_2(self, z, **_):
            own = panda.link_collision_data(z[:7])
            apart = jnp.linalg.norm(own[:, None, :3] - SPHERES[:, :3], axis=2) - SPHERES[:, 3]
            return (jnp.column_stack([apart, own[:, 2] - TABLE]) - own[:, 3:]).ravel()

        def alpha(self, h):
            return POLE * h

        alpha_2 = alpha

    cbf = CBF.from_config(Clutter(panda))
    return lambda x, u: np.asarray(cbf.safety_filter(x, u))


def sweep(model):
    """The hand goes from side to side, and down into the spheres and up again."""
    solids = {"table": {"type": "plane", "center": [0.0, 0.0, TABLE], "normal": [0.0, 0.0, 1.0]}}
    for i, (*centre, radius) in enumerate(SPHERES.tolist()):
        solids[f"ball{i}"] = {"type": "sphere", "center": centre, "radius": radius}
    arm = TrueArm(ARMS["panda"]._replace(solids=solids), "effort", seed=0)
    config = config_from_dict(settings_of(arm) | {"barriers": solids, "model": {"fit": False}})
    safety, learner, cases, nearest = SafetyFilter(config), Learner(config, model), [], np.inf
    for t in np.arange(0.0, SECONDS, PERIOD):
        x, goal = arm.measure(), np.array(arm.robot.home)
        goal[:2] += 0.7 * np.sin(1.1 * t), 0.7 * (1.0 - np.cos(1.6 * t))
        goal = np.clip(goal, x[:7] - 0.25, x[:7] + 0.25)
        cases.append((x, np.clip(arm.follow(x, goal, np.zeros(7)), -arm.effort, arm.effort)))
        learner.observe_state(t, x)
        u = safety.decide(learner.posterior(), *cases[-1], t=t).u
        learner.observe_control(t, u)
        arm.step()
        arm.send(u)
        nearest = min(nearest, *(h for name, h in arm.distances().items() if name in solids))
    return config, learner.posterior(), cases, nearest


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", metavar="DIR", help="keep the fitted model here")
    config, model, cases, nearest = sweep(fitted("panda-effort", parser.parse_args().models))
    safety, statuses = SafetyFilter(config), Counter()

    def decide(x, u):
        statuses[str(safety.decide(model, x, u).status)] += 1

    print(HEADER)
    compare("`decide`, Panda", "OSCBF", decide, oscbf_filter(), cases, rounds=3)
    print(f"\n{len(model.X)} points; {dict(statuses)}; the run came within {nearest:.3f} m")


if __name__ == "__main__":
    main()
