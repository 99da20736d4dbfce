import math

import numpy as np
import pytest
from pyomo.core import ConcreteModel, Var, value

from pyocryst import InputError
from pyocryst.chemistry.formula import Law


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("-x**2 + 3 / x", -4 + 1.5),
        ("exp(x) * tanh(1 / x) − log10(x)", math.exp(2) * math.tanh(0.5) - math.log10(2)),
        ("max(x, 3) + min(x, 1)\n + abs(-x) * sqrt(x) * pi", 4 + 2 * math.sqrt(2) * math.pi),
        ("3 × x\u00a0– 2·x", 2),
        ("(1 - x)**1.5", 0),
        (lambda x, factor=3: factor * x, 6),
    ],
)
def test_numbers_arrays_and_pyomo_variables_give_the_same_value(source, expected):
    law, model = Law(source, ["x"]), ConcreteModel()
    model.x = Var(initialize=2.0)
    found = [law({"x": 2.0}), law({"x": np.array([2.0])})[0], value(law({"x": model.x}))]
    assert found == pytest.approx([expected] * 3)


def test_a_name_may_hold_the_micro_sign():
    assert Law("2 * \u00b5", ["\u00b5"])({"\u00b5": 3.0}) == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "not allowed") for text in ("x.real", "x[0]", "x if x else 1", "x < 1", "'x'", "1,5", "1j", "True")),
        *((text, "not allowed") for text in ("x % 2", "lambda: 1", "exp(x=1)", "exp(*x)", "x # note\n * 2")),
        pytest.param("[" + "-" * 600 + "x]", "not allowed", id="deep list"),
        ("open(x)", 'unknown function "open"'),
        ("y", 'unknown name "y"; add it to parameters'),
        ("x^2", r'write "\*\*"'),
        ("max(x)", "takes 2"),
        ("2 x", "check its brackets"),
        ("1e999", "too large"),
        pytest.param("x" + "+x" * 1000, "longer than 2000", id="long"),
        pytest.param("-" * 200 + "x", "deeper than 100", id="deep"),
    ],
)
def test_anything_outside_the_whitelist_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Law(text, ["x"])


def test_division_by_zero_is_an_input_error():
    with pytest.raises(InputError, match="divides by zero"):
        Law("1 / 0", [])({})
