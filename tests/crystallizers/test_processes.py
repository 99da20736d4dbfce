"""Each phenomenon beyond cooling, against a closed form or an integration of the amounts by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from flowsheets import flowsheet
from pyomo.environ import TransformationFactory, value
from pyomo.network import Arc
from pyomo.util.check_units import assert_units_consistent
from pytest import approx
from scipy.integrate import solve_ivp

import pyocryst as pc

SEEDS = pc.Normal(1e9, 100e-6, 10e-6)
INERT = pc.Material(solubility=0.1, crystal_density=1500, shape_factor=0.5, latent_heat=2e6)
MIXED = replace(INERT, antisolvent=pc.Antisolvent(800, 2500))
GRID = pc.FiniteVolume(pc.Grid.uniform(0, 200e-6, 40))


def tank(material=INERT, end=None, pbe=None, feed=None, kind=pc.MSMPR, flow=1e-6, **arguments):
    m, common = flowsheet(end), {"material": material, "pbe": pbe or pc.SMOM()}
    if kind is not pc.Tubular and kind is not pc.Classifier:
        arguments.setdefault("vessel", pc.Vessel(1e-3))
    m.fs.feed = pc.Feed(**common, slurry=feed or pc.Slurry(300, 0.2, SEEDS), flow=flow)
    m.fs.tank = kind(**common, **arguments)
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tank.inlet)
    return m


def steady(m, *formulas):
    pc.initialize(m)
    return [value(m.fs.tank.signal(formula)) for formula in formulas]


def batch(material, slurry, duration, *formulas, pbe=None, inputs=(), **arguments):
    m = flowsheet(1)
    m.fs.tank = pc.Batch(material=material, pbe=pbe or pc.SMOM(), slurry=slurry, vessel=pc.Vessel(1e-3), **arguments)
    pc.initialize(m)
    moved = {name: m.fs.tank.component(name) for name in inputs}
    system = pc.System(m, moved, {formula: m.fs.tank.signal(formula) for formula in formulas})
    last = pc.Plant(system, duration, dict(inputs)).step()
    return [last[formula] for formula in formulas]


def test_an_antisolvent_batch_matches_an_integration_of_its_amounts():
    material = replace(MIXED, solubility="0.2 * (1 - w)**4", growth="1e-7 * S", nucleation="1e6 * S**2")

    def amounts(t, x):
        antisolvent, solute, *moments = x
        volume, w = 1e-3 + antisolvent / 800, antisolvent / (1 + antisolvent)
        S = solute / (1 + antisolvent) / (0.2 * (1 - w) ** 4) - 1
        grown = [k * 1e-7 * S * moments[k - 1] for k in (1, 2, 3)]
        return [800 * 2e-7, -750 * grown[2], 1e6 * S**2 * volume, *grown]

    start = [0, 0.21, *(1e-3 * SEEDS.moment(k) for k in range(4))]
    antisolvent, solute, number, *_ = solve_ivp(amounts, (0, 1800), start, rtol=1e-10, atol=1e-16).y[:, -1]
    found = batch(material, pc.Slurry(300, 0.21, SEEDS), 1800, "c", "mu0 * volume", "yield", antisolvent_flow=2e-7)
    assert found == approx([solute / (1 + antisolvent), number, 1 - solute / 0.21], rel=1e-6)


def test_a_fed_batch_is_the_mixture_of_all_that_entered():
    m = tank(MIXED, 1, None, pc.Slurry(340, 0.3, antisolvent_fraction=1.0), pc.Batch, fed=True, heat_duty=0,
             slurry=pc.Slurry(300, 0.1, SEEDS))  # fmt: skip
    pc.initialize(m)
    last = pc.Plant(pc.System(m, outputs=m.fs.tank.signals()), 500).step()
    mixed = [1.5e-3, 0.4 / 1.4, 0.22 / 1.4, (4200 * 300 + 1000 * 340) / 5200, 1e9 / 1.5]
    assert [last[name] for name in ("volume", "w", "c", "T", "mu0")] == approx(mixed, rel=1e-7)


def test_evaporation_concentrates_solute_and_crystals_and_cools():
    found = steady(tank(evaporation=2e-4, heat_duty=358), "F_out", "c", "mu0", "T")
    assert found == approx([8e-7, 0.25, 1.25e9, 290])


def test_a_duty_boils_off_what_is_left_after_warming_the_feed():
    assert steady(tank(temperature=350, heat_duty=610), "evaporation", "T") == approx([2e-4, 350])


def test_lowering_the_boiling_point_flashes_off_the_sensible_heat():
    """m·cp·dT = λ·dm, so the mass falls by exp(−cp·ΔT/λ)."""
    arguments = {"temperature": 350, "heat_duty": 0, "inputs": {"T_boiling": pc.Schedule([(0, 350), (1, 320)])}}
    assert batch(INERT, pc.Slurry(350), 100, "volume", **arguments) == approx([1e-3 * np.exp(-4200 * 30 / 2e6)])


def test_a_prescribed_jacket_needs_only_the_wall():
    assert steady(tank(vessel=pc.Vessel(1e-3, UA=12.6), jacket_temperature=280), "T") == approx([285])


def test_each_segment_of_a_tube_has_its_own_antisolvent_and_temperature():
    tube = pc.Tube(length=4, diameter=0.01, cells=4, segments=2)
    m = tank(MIXED, kind=pc.Tubular, tube=tube, temperature=310, antisolvent_flow=0)
    m.fs.tank.segment[2].F_antisolvent.fix(5e-7)
    m.fs.tank.segment[2].T.fix(290)
    assert steady(m, "w", "F_out", "T") == approx([0.4 / 1.4, 1.5e-6, 290])
    assert [value(m.fs.tank.cell[2].component(name)[0]) for name in ("w", "T")] == approx([0, 310])


def test_thermal_expansion_keeps_the_crystals_of_a_batch_under_a_step_in_temperature():
    material = replace(INERT, liquid_density="1000 - 2 * (T - 300)")
    found = batch(material, pc.Slurry(350, 0.1, SEEDS), 10, "volume", "mu0", inputs={"T": 300})
    assert found == approx([0.9e-3, 1e9 / 0.9])


def test_a_metastable_form_turns_into_the_stable_one():
    forms = {"first": {"solubility": 0.12, "dissolution": "1e-6 * S"}, "last": {"solubility": 0.1}}
    material = replace(INERT, growth="1e-6 * S", forms=forms)
    slurry = pc.Slurry(300, 0.12, {"first": pc.Normal(1e10, 100e-6, 10e-6), "last": SEEDS})
    found = batch(material, slurry, 3e4, "c", "fraction_last", "magma_density", pbe=pc.QMOM())
    assert found == approx([0.1, 1, 20 + 11 * 750 * SEEDS.moment(3)], rel=1e-3)


def test_seeds_and_nuclei_told_apart_add_up_to_one_population():
    whole = replace(INERT, growth="1e-7 * S", nucleation="1e9 * S * mu3")
    apart = replace(whole, nucleation=None, forms={"seeds": {}, "nuclei": {"nucleation": "1e9 * S * mu3_total"}})
    expected = batch(whole, pc.Slurry(300, 0.15, SEEDS), 2000, "c", "L43", "mu0 - 1e9")
    assert batch(apart, pc.Slurry(300, 0.15, {"seeds": SEEDS}), 2000, "c", "L43", "mu0_nuclei") == approx(expected)


def test_an_impurity_follows_the_logarithmic_distribution_law():
    """With a constant coefficient K, c_impurity / its first value = (c / its first value)^K."""
    material = replace(INERT, growth="1e-6 * S", impurity=pc.Impurity(distribution=0.2))
    c, left, purity, solid = batch(
        material, pc.Slurry(300, 0.2, SEEDS, impurity=0.01), 600, "c", "c_impurity", "purity", "magma_density"
    )
    assert c < 0.17
    assert left == approx(0.01 * (c / 0.2) ** 0.2)
    assert purity == approx(solid / (solid + 1000 * (0.01 - left)))


def test_an_impurity_slows_growth_by_its_coverage():
    material = replace(INERT, growth=1e-8, impurity=pc.Impurity(effectiveness=0.8, adsorption=300))
    found = batch(material, pc.Slurry(300, 0.2, SEEDS, impurity=0.01), 1000, "mu1 / mu0")
    assert found == approx([100e-6 + 1e-5 * (1 - 0.8 * 0.75)])


def test_removals_that_ignore_size_are_a_shorter_stay_for_the_crystals():
    m = tank(replace(INERT, inputs={"loop": 2.0}), temperature=300, fines_removal="loop", product_removal=3)
    solid = 0.75 * SEEDS.moment(3)
    assert steady(m, "mu0", "product_mu0", "c") == approx([2e8, 6e8, 0.2 + 0.4 * solid])


def test_a_classifier_sends_each_size_its_own_way():
    m = tank(pbe=GRID, kind=pc.Classifier, fraction=0.2, grade="step(L - 1e-4)")
    pc.initialize(m)
    unit = m.fs.tank
    for port, below, flow in ((unit.side, 0, 2e-7), (unit.outlet, 1, 8e-7)):
        found = [value(unit.stream_signal(formula, port)) for formula in ("mu0 * F_out", "F_out", "mass_below(1e-4)")]
        assert found[:2] == approx([500, flow], rel=0.01)
        assert found[2] == approx(below, abs=0.05)


def test_a_mill_multiplies_the_crystals_and_keeps_their_mass():
    """mu0 = mu0_in / (1 − (N − 1)·a·τ) for a rate a that ignores size."""
    m = tank(pbe=pc.QMOM(), kind=pc.Mill, breakage=2e-4, fragments=4)
    assert steady(m, "mu0", "mu3") == approx([1e9 / 0.4, SEEDS.moment(3)])


def test_the_yield_counts_the_solvent_that_evaporates():
    m = tank(replace(INERT, growth="1e-3 * S"), temperature=300, evaporation=5e-4)
    c, found = steady(m, "c", "yield")
    assert c == approx(0.1, rel=1e-2) and found == approx(1 - 0.5 * c / 0.2)


def test_a_collocated_clone_with_everything_has_consistent_units_and_agrees_with_the_plant():
    forms = {"a": {}, "b": {"solubility": 0.15, "parameters": {"k": 1e-8}}}
    material = replace(
        MIXED, growth="k * S * stirrer", parameters={"k": 3e-8}, inputs={"stirrer": 2.0}, forms=forms,
        impurity=pc.Impurity(0.1), heat_capacity="4000 + T", liquid_density="1100 - T / 3",
    )  # fmt: skip
    feed = pc.Slurry(300, 0.2, {"a": SEEDS, "b": SEEDS}, impurity=0.01)
    operation = {"heat_duty": 200, "evaporation": 5e-5, "antisolvent_flow": 1e-7, "product_removal": 1.5}
    m = tank(material, 1000, feed=feed, **operation)
    names = ("T", "w", "purity", "L43_b", "product_mu3_a", "yield")
    outputs = {name: m.fs.tank.signal(name) for name in names}
    assert_units_consistent(m.fs.tank)
    clone = m.clone()
    TransformationFactory("dae.collocation").apply_to(clone, nfe=4, ncp=3)
    pc.initialize(m)
    last = pc.Plant(pc.System(m, outputs=outputs), 1000).step()
    assert steady(clone, *names) == approx([last[name] for name in names], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "fs.tank: pass coolant=, a Coolant; or else temperature="),
        ({"coolant": pc.Coolant(280)}, "a jacket needs jacket_volume"),
        ({"jacket_temperature": 280}, "a jacket needs UA"),
        ({"jacket_temperature": 280, "coolant": pc.Coolant(280)}, "the coolant sets this temperature too"),
        ({"temperature": 300, "antisolvent_flow": 1e-7}, "antisolvent_flow: the material has no antisolvent"),
        ({"temperature": 300, "evaporation": -1}, "fs.tank.evaporation: -1 is impossible"),
        ({"temperature": 300, "evaporation": 1, "heat_duty": 1}, "evaporation: .* is a result"),
        ({"material": pc.L_ALANINE, "evaporation": 1, "heat_duty": 0}, "give the material a latent_heat"),
        ({"temperature": 300, "fines_removal": "1e-4 - L"}, "fines_removal: it gives -.* keep it zero or more"),
        ({"temperature": 300, "product_removal": "1e4 * L"}, "product_removal: SMOM cannot select crystals by size"),
        ({"kind": pc.Classifier, "fraction": 0.5, "grade": 2}, "grade: it gives 2 .* from 0 to 1"),
        ({"feed": pc.Slurry(300, seeds={"gamma": SEEDS})}, 'seeds: the material has no form "gamma"'),
        ({"feed": pc.Slurry(300, impurity=0.1)}, "impurity: the material has no impurity"),
    ],
)
def test_an_impossible_process_is_named(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        tank(**arguments)
