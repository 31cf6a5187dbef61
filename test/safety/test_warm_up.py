"""A decision that loads compiled code is a quarter of a second late."""

import subprocess
import sys

import pytest

from safe_cbf_ros import Posterior, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.sim import simulate

SCRIPT = """
import gc, sys
import numba, numpy as np
from safe_cbf_ros import Posterior, SafetyFilter, load_config
from safe_cbf_ros.config import shipped_config

config, rng = load_config(shipped_config(sys.argv[1])), np.random.default_rng(0)
n, limits = len(config.system.states), (config.system.control_min, config.system.control_max)
(safety := SafetyFilter(config)).warm_up()
functions = [f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher]
before = {f: len(f.overloads) for f in functions}
for path in sys.argv[2:]:
    model = Posterior.from_wire(*Posterior.load(path, config).to_wire(), config)
    for size in np.geomspace(0.01, 3.0, 100):
        safety.decide(model, size * rng.normal(size=n), rng.uniform(*limits))
print([f.__name__ for f in functions if len(f.overloads) > before[f]])
"""


@pytest.mark.parametrize("scenario", ["pendulum", "diff_drive", "cart_pole", "arm"])
def test_after_the_warm_up_no_decision_loads_or_compiles(scenario, tmp_path):
    name = "urdf_arm" if scenario == "arm" else scenario
    config = load_config(shipped_config(name), {"simulation.duration": 1.5, "model.fit": False})
    models = Posterior.prior(config), simulate(scenario, config).posterior
    paths = [tmp_path / "prior.npz", tmp_path / "learned.npz"]
    for model, path in zip(models, paths, strict=True):
        model.save(path)
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT, name, *paths], text=True)
    assert loaded.strip() == "[]"
