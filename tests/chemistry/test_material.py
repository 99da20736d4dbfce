from dataclasses import replace
from math import exp, tanh

import numpy as np
import pytest
from pyomo import environ

import pyocryst as pc
from pyocryst.chemistry.kinetics import Kinetics

SATURATED = 0.11238 * exp(9.0849e-3 * 40)


def kinetics(material, supersaturation):
    return Kinetics(material, 313.15, SATURATED * (1 + supersaturation), [1e8, 1e4, 1.0, 1e-4])


@pytest.mark.parametrize("s", [0.003, 0.03, 0.5])
def test_alanine_grows_by_the_published_law(s):
    assert kinetics(pc.L_ALANINE, s).growth(1e-4) == pytest.approx(5.857e-5 * s**2 * tanh(0.913 / s), rel=1e-5, abs=0)


@pytest.mark.parametrize("growth", ["kg * S**2 * tanh(0.913 / S)", "kg * (c - c_sat)", "kg * (c - c_sat)**1.5"])
def test_nothing_grows_below_saturation(growth):
    assert 0 <= kinetics(replace(pc.L_ALANINE, growth=growth), -0.2).growth(1e-4) < 1e-20


def test_a_plain_function_does_the_job_of_a_formula():
    material = replace(pc.L_ALANINE, nucleation=lambda S, mu3, kg, factor=2.0: factor * kg * S * mu3)
    assert kinetics(material, 0.1).nucleation() == pytest.approx(2 * 5.857e-5 * 0.1 * 1e-4, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", [pc.MonteCarlo(500), pc.OCFE(pc.Grid.geometric(0.1, 10, 3))])
def test_a_function_with_pyomos_exp_works_where_a_method_passes_arrays(method):
    functions = {"growth": lambda L: environ.exp(-L), "kernel": lambda L1, L2: 2 * environ.exp(-L1 - L2)}
    found, expected = (
        pc.solve_pbe(pc.PBE(initial=pc.LogNormal(1, 1, 0.3), agglomeration=0.1, **laws), method, 0.3).to_frame()
        for laws in (functions, {"growth": "exp(-L)", "kernel": "2 * exp(-L1 - L2)"})
    )
    assert found["mu2"][0] == pytest.approx(expected["mu2"][0], rel=1e-6)


@pytest.mark.parametrize("law", [lambda mu2: exp(-mu2), lambda mu2: np.exp(-mu2), lambda mu2: 1 if mu2 > 1 else 2])
def test_a_function_that_takes_no_pyomo_expression_is_told_so(law):
    with pytest.raises(pc.InputError, match=r"the law <lambda>\(mu2\) fails .* exp and log of pyomo.environ"):
        pc.solve_pbe(pc.PBE(growth=law), pc.SMOM(), 1)


def test_parameters_that_are_not_replaced_keep_their_values():
    material = replace(pc.L_ALANINE, solubility="a + b", growth="a * b", parameters={"a": 2.0, "b": 3.0})
    assert material.saturation(300, {"a": 5.0}) == 8
    assert Kinetics(material, 300, 0.2, [0] * 4, {"a": 5.0}).growth(1e-4) == 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growth": lambda sigma: sigma}, 'growth: unknown name "sigma"'),
        ({"solubility": "c * T"}, 'solubility: unknown name "c"'),
        ({"parameters": {"kg": 1.0, "T": 2.0}}, "parameters.T: .* rename it"),
        ({"parameters": {"kg": float("nan")}}, "parameters.kg: nan is not a finite number"),
        ({"growth": -1e-8}, "growth: it gives -1e-08, but cannot be negative"),
        ({"kernel": None}, "kernel: a material needs one"),
        ({"crystal_density": -1.0}, "crystal_density: -1 is impossible"),
    ],
)
def test_a_bad_material_names_its_field(change, message):
    with pytest.raises(pc.InputError, match=message):
        replace(pc.L_ALANINE, **change)
