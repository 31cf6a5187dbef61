import numpy as np

from safe_cbf_ros.gp.exponential import decay


def decayed(values):
    values, out = np.array(values, dtype=float), np.empty(len(values))
    decay(values, out)
    np.testing.assert_equal(values, out)
    return out


def test_it_agrees_with_numpy_to_the_rounding_of_its_argument():
    values = np.r_[0.0, 10.0 ** np.random.default_rng(0).uniform(-20.0, np.log10(700.0), 100_000)]
    errors = np.abs(decayed(values) / np.exp(-values) - 1.0)
    assert (errors <= 2.0 * np.finfo(float).eps * (1.0 + values)).all()
    assert decayed([0.0]) == 1.0


def test_far_points_count_for_nothing_and_nan_survives():
    far, infinite, undefined = decayed([1e9, np.inf, np.nan])
    assert 0.0 <= far < 1e-300 and 0.0 <= infinite < 1e-300 and np.isnan(undefined)
