import math
import random

import numpy as np
import pytest
import sympy as sp

from safe_cbf_ros.errors import ConfigError
from safe_cbf_ros.plant.symbolic.calculus import derivative, evaluate, is_zero
from safe_cbf_ros.plant.symbolic.expressions import parse_expression

X, Y = sp.symbols("x y", real=True)


def parse(text):
    return parse_expression(text, {"x": X, "y": Y}, "here")


def random_expression(rng, depth):
    """Text, and the same function built from the math module."""
    if depth == 0:
        c = round(rng.uniform(0.2, 3), 2)
        return rng.choice([("x", lambda x, y: x), ("y", lambda x, y: y), (str(c), lambda x, y: c)])
    (s, f), (t, g) = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    form, function = rng.choice(
        [
            ("({0} + {1})", lambda a, b: a + b),
            ("({0} - {1}*0.7)", lambda a, b: a - b * 0.7),
            ("-{0}*{1}", lambda a, b: -a * b),
            ("{0}/(2 + cos({1}))", lambda a, b: a / (2 + math.cos(b))),
            ("(2 + sin({0}))**tanh({1})", lambda a, b: (2 + math.sin(a)) ** math.tanh(b)),
            ("atan2({0}, 1.5 + ({1})**2)", lambda a, b: math.atan2(a, 1.5 + b**2)),
            ("log(1 + ({0})**2)*atan({1})", lambda a, b: math.log(1 + a**2) * math.atan(b)),
            ("sqrt(1 + abs({0}))", lambda a, b: math.sqrt(1 + abs(a))),
            ("max({0}, {1} + 0.013, -0.37)", lambda a, b: max(a, b + 0.013, -0.37)),
            ("min({0}, {1} + 0.013)", lambda a, b: min(a, b + 0.013)),
            ("asin(sin({0})/2)", lambda a, b: math.asin(math.sin(a) / 2)),
            ("radians({0})*exp(sin({1}))", lambda a, b: math.radians(a) * math.exp(math.sin(b))),
        ]
    )
    return f"({form.format(s, t)})", lambda x, y: function(f(x, y), g(x, y))


@pytest.mark.parametrize("seed", range(40))
def test_values_and_derivatives_match_plain_arithmetic(seed):
    rng = random.Random(seed)
    text, function = random_expression(rng, 3)
    x, y, step = rng.uniform(-2, 2), rng.uniform(-2, 2), 1e-6
    expression = parse(text)
    assert evaluate(expression, {X: x, Y: y}) == pytest.approx(function(x, y), rel=1e-9, abs=1e-12)
    slope = (function(x + step, y) - function(x - step, y)) / (2 * step)
    assert evaluate(derivative(expression, X), {X: x, Y: y}) == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("name", ["E", "I", "S", "N", "beta", "gamma", "lambda", "sin", "θ", "ϕ"])
def test_a_state_may_be_named_like_anything_in_sympy_or_python(name):
    symbol = sp.Symbol(name, real=True)
    assert parse_expression(f"sin({name})**2", {name: symbol}, "h") == sp.sin(symbol) ** 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("x if y else 1", "not allowed"),
        ("x > 1", "not allowed"),
        ("'x'", "not allowed"),
        ("True", "not allowed"),
        ("2j", "not allowed"),
        ("sin(x=1)", "not allowed"),
        ("1 - x # - y", "not allowed"),
        ("0,5 - x", "not allowed"),
        ("print(x)", "unknown function 'print'"),
        ("coss(x)", "did you mean 'cos'"),
        ("X + 1", "did you mean 'x'"),
        ("x^2", r"power as \*\*"),
        ("x % 2", "only the operators"),
        ("atan2(x)", "takes 2 argument"),
        ("", "not an expression"),
        ("2x", "not an expression"),
        ("x/0", "no finite real value"),
        ("x/(y - y)", "no finite real value"),
        ("sqrt(-1)*x", "no finite real value"),
        ("(-8)**0.5", "no finite real value"),
        ("(-2)**x", "no finite real value"),
        ("1e999*x", "no finite real value"),
        ("9**9**9**9", "no finite real value"),
        ("(x + 1)**1000000", "power is above"),
        ("((2*x)**30)**30", "power is above"),
        ("exp(1000*log(2*x))", "power is above|no finite"),
        ("sin(" * 60 + "x" + ")" * 60, "nested"),
        ("cosh(tan(" * 14 + "sqrt(x)" + "))" * 14, "nested more than 4"),
        ("sinh(-0.5/" * 6 + "asin(x)" + ")" * 6, "nested more than 4"),
        ("asin(tan(" * 14 + "sqrt(x)" + "))" * 14, "over 100 terms"),
        ("cos(2**" * 10 + "x" + ")" * 10, "nested more than 8"),
        ("sqrt(1/(x + " * 8 + "y" + "))" * 8, "nested more than 4"),
        ("x*tanh((sqrt(x) + y + 1)**32)", "over 100 terms"),
        ("-" * 3000 + "x", "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("*".join(f"sin(x + {i})" for i in range(200)), "more than 32 factors"),
        ("x+" * 3000 + "x", "longer than"),
    ],
    ids=lambda value: value[:24],
)
def test_anything_outside_the_grammar_is_refused_with_its_cause(text, cause):
    with pytest.raises(ConfigError, match=f"^here: .*({cause})"):
        parse(text)


def test_text_is_never_run(tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(ConfigError):
        parse(f"x + open({str(marker)!r}, 'w').write('1')")
    assert not marker.exists()


def test_a_long_sum_over_several_lines_is_not_deep():
    assert parse(" +\n ".join(["x"] * 200)) == 200 * X


def test_evaluation_gives_nan_where_there_is_no_value():
    values = evaluate(parse("sqrt(x)"), {X: np.array([4.0, -1.0])})
    np.testing.assert_array_equal(values, [2.0, np.nan])


@pytest.mark.filterwarnings("error")
def test_a_hidden_zero_is_found_and_a_small_value_is_not_zero():
    assert not is_zero(parse("1e308*(x + abs(atan(y)))"))
    assert is_zero(parse("sin(x)**2 + cos(x)**2 - 1"))
    assert is_zero(parse("y*(sin(2*x) - 2*sin(x)*cos(x))"))
    assert not is_zero(parse("1e-20*x"))
    assert not is_zero(parse("sqrt(x - 1000)"))
    assert not is_zero(parse("exp(-(x - 500)**2)"))
    assert not is_zero(parse("max(0, x - 500)"))


def test_a_long_argument_that_is_always_real_is_read():
    reach = " + ".join(f"cos({i}*x + y)" for i in range(1, 21))
    distance = parse(f"tanh(sqrt(({reach})**2 + 1))")
    assert evaluate(distance, {X: 0.0, Y: math.pi / 2}) == pytest.approx(math.tanh(1))


@pytest.mark.parametrize("rate", [20, -20, 20.3])
def test_a_steep_exponential_far_from_the_origin_keeps_its_value(rate):
    expression, at = parse(f"y*exp({rate}*(x - 40.51))"), {X: 40.5, Y: 2.0}
    value = 2 * math.exp(-0.01 * rate)
    assert evaluate(expression, at) == pytest.approx(value)
    assert evaluate(derivative(expression, X), at) == pytest.approx(rate * value)
