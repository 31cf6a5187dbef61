"""The least-distance program against the cone solver."""

import numpy as np
import pytest

from safe_cbf_ros.safety.choice.cuts import as_cones
from safe_cbf_ros.safety.choice.projection import Projection
from safe_cbf_ros.safety.choice.solvers import NearestCommand


def test_it_agrees_with_clarabel_on_the_answer_and_on_whether_there_is_one():
    rng, feasible = np.random.default_rng(0), 0
    for _ in range(40):
        root, top, none = rng.normal(size=(5, 5)), rng.uniform(1.0, 30.0, 5), np.zeros(12)
        q, nominal = as_cones(rng.normal(size=(12, 6)) + np.eye(6)[0]), rng.uniform(-top, top)
        ours, theirs = (
            kind(root @ root.T + np.eye(5), -top, top)(q, none, none, nominal, reuse=True)
            for kind in (Projection, NearestCommand)
        )
        feasible += theirs is not None
        assert ours is None if theirs is None else ours == pytest.approx(theirs, abs=5e-3)
    assert 10 < feasible < 40
