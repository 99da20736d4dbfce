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
        ({"formulas": {"a": "b + 1", "b": "2 * a"}}, "formulas.a: the formulas a -> b -> a form a circle"),
        ({"formulas": {"a": "2 +"}}, "formulas.a: .* is not a formula"),
        ({"formulas": {"kg": "2"}}, "formulas.kg: parameters has this name too"),
        ({"solubility": "a", "formulas": {"a": "S"}}, 'solubility: in the formula "a", unknown name "S"'),
        ({"growth": "w * S"}, 'growth: "w" needs the material.s antisolvent'),
        ({"heat_capacity": "4200 * S"}, 'heat_capacity: unknown name "S"'),
        ({"forms": {"a": {"groth": 1}}}, 'forms.a.groth: a form cannot set this; did you mean "growth"'),
        ({"forms": {"a": {"nucleation": "mu3_b"}}}, 'forms.a.nucleation: unknown name "mu3_b"'),
        ({"fragments": 1}, "fragments: a break gives more than one piece"),
        ({"kernel": None}, "kernel: a material needs one"),
        ({"crystal_density": -1.0}, "crystal_density: -1 is impossible"),
    ],
)
def test_a_bad_material_names_its_field(change, message):
    with pytest.raises(pc.InputError, match=message):
        replace(pc.L_ALANINE, **change)


def test_named_formulas_may_use_each_other_in_any_order():
    material = replace(pc.L_ALANINE, growth="rate * L", formulas={"rate": "kg * twice", "twice": "2 * S"})
    assert kinetics(material, 0.1).growth(1e-4) == pytest.approx(5.857e-5 * 0.2 * 1e-4, rel=1e-6, abs=0)
    assert replace(material, growth="wide", formulas={"wide": "1e-4 * L"}).depends_on_size("growth")


def test_a_users_name_hides_a_newer_built_in_one():
    own = {"w": 2.0, "G": 3.0, "volume": 5.0, "C": 7.0, "step": 11.0}
    material = replace(
        pc.L_ALANINE,
        growth=lambda S, G=1e-7: G * S,
    )
    assert kinetics(material, 0.1).growth(0) == pytest.approx(1e-8, rel=1e-6, abs=0)
    material = replace(material, nucleation="w * G * volume * C * step", parameters=own)
    assert kinetics(material, 0.1).nucleation() == 2310


@pytest.mark.parametrize("unit", ["kg/kg", "kg/m3", "mass-fraction"])
def test_published_units_need_no_conversion(unit):
    """A kg of water with 0.25 kg of solute takes up 1 + 0.125 litres; with 0.3 kg, 1 + 0.15."""
    solubility = {"kg/kg": 0.25, "kg/m3": 0.25 / 1.125e-3, "mass-fraction": 0.2}[unit]
    material = pc.Material(
        solubility=solubility,
        solubility_unit=unit,
        growth="delta_C",
        breakage="C - C_sat",
        nucleation="S_ratio * magma_density",
        crystal_density=2000,
        shape_factor=0.5,
    )
    rates = Kinetics(material, 300, 0.3, [0, 0, 0, 0.01])
    assert material.saturation(300) == pytest.approx(0.25)
    assert [rates.growth(0), rates.breakage(0)] == pytest.approx([0.3 / 1.15e-3 - 0.25 / 1.125e-3] * 2)
    assert rates.nucleation() == pytest.approx(1.2 * 10)


def test_a_form_inherits_what_it_does_not_set():
    forms = {"a": {"parameters": {"kg": 1.0}}, "b": {"solubility": 0.05, "growth": None}}
    material = replace(pc.L_ALANINE, forms=forms, nucleation="mu3_a")
    a, b = material.solids.values()
    assert kinetics(a, 0.03).growth(0) == pytest.approx(0.03**2)
    assert b.has("nucleation") and not b.has("growth") and material.has("growth")
    assert material.saturation(313.15) == pytest.approx(0.05)
