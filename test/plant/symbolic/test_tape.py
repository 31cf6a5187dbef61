import math

import numpy as np
import pytest
import sympy as sp

from safe_cbf_ros.plant.symbolic.tape import TapeBuilder, run

a, b = sp.symbols("a b", real=True)
UNARY = [sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.sinh, sp.cosh, sp.tanh]
UNARY += [sp.exp, sp.log, sp.sqrt, sp.Abs, sp.sign]
EXPRESSIONS = [function(a) for function in UNARY] + [
    a**b - 3 / a + a**2 * b**-3,
    sp.atan2(b, a) + sp.pi,
    sp.Min(a, b, 0.4) - sp.Max(a, -b),
]


def evaluated(expression, x):
    builder = TapeBuilder([a, b])
    slots = builder.record([expression])
    return run(builder.finish(), np.array(x))[slots[0]]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_a_tape_agrees_with_sympy(expression):
    for x in np.random.default_rng(0).uniform([0.1, -2.0], [0.9, 2.0], (5, 2)):
        expected = float(expression.subs({a: x[0], b: x[1]}))
        assert evaluated(expression, x) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("expression", [sp.sqrt(a), sp.Max(sp.log(a), b), sp.Min(b, a**0.3)])
def test_an_undefined_value_stays_undefined(expression):
    assert math.isnan(evaluated(expression, [-1.0, 1.0]))
