import numpy as np
import pytest
import sympy as sp

from safe_cbf_ros.plant.symbolic.calculus import evaluate
from safe_cbf_ros.plant.symbolic.expressions import parse_expression
from safe_cbf_ros.plant.symbolic.intervals import run_on_box
from safe_cbf_ros.plant.symbolic.tape import TapeBuilder

SYMBOLS = {name: sp.Symbol(name, real=True) for name in "xy"}
EXPRESSIONS = [
    *("x*y - x**2", "x**3 + y**4", "x / y", "x**-2", "sqrt(x**2 + y**2)", "(1 + x**2)**y"),
    *("sin(3*x) * cos(y)", "tan(x)", "atan2(y, x)", "asin(x/9) + acos(y/9) + atan(x)"),
    *(
        "exp(-x**2) + log(y)",
        "sinh(x) - cosh(y) * tanh(x)",
        "abs(x) + sign(y)",
        "min(x, y) * max(x, 1)",
    ),
]


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_the_bounds_hold_everywhere_in_a_box_and_are_tight_on_a_small_one(text):
    expression, builder = parse_expression(text, SYMBOLS, "h"), TapeBuilder(list(SYMBOLS.values()))
    slot, rng = builder.record(expression), np.random.default_rng(0)
    tape = builder.finish()

    def bounds(corners):
        low, high = tape.registers.copy(), tape.registers.copy()
        low[:2], high[:2] = corners
        run_on_box(tape.steps, low, high)
        return low[slot], high[slot]

    for _ in range(200):
        corners = np.sort(rng.uniform(-4, 4, (2, 2)), axis=0)
        values = evaluate(
            expression, dict(zip(SYMBOLS.values(), rng.uniform(*corners, (200, 2)).T))
        )
        low, high = bounds(corners)
        assert not ((values < low - 1e-9) | (values > high + 1e-9)).any()
    assert np.ptp(bounds([[0.7, 1.2], [0.7001, 1.2001]])) < 0.01
