import io

import numpy as np
import pytest
from flowsheets import COOLANT, FEED, SEEDS, VESSEL, cascade, flowsheet
from idaes.core import MaterialBalanceType
from idaes.core.initialization import BlockTriangularizationInitializer, InitializationStatus
from idaes.core.scaling.util import get_jacobian
from idaes.core.util import DiagnosticsToolbox
from idaes.core.util.initialization import propagate_state
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.core.util.tables import create_stream_table_dataframe
from idaes.models import unit_models as stock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models.separator import SplittingType
from pyomo.environ import TransformationFactory, value
from pyomo.network import Arc, SequentialDecomposition
from pyomo.util.check_units import assert_units_consistent

import pyocryst as pc

ALANINE = {"material": pc.L_ALANINE, "pbe": pc.SMOM()}
RICH = {
    "material": pc.Material(
        solubility="0.15 + 0.002 * (T - 315) - 0.05 * w",
        growth="1e-6 * S",
        crystal_density=1400.0,
        shape_factor=0.5,
        heat_of_crystallization=-1e5,
        liquid_density="1000 - 0.5 * (T - 298.15)",
        heat_capacity="4000 + 5 * (T - 298.15)",
        antisolvent=pc.Antisolvent(790.0, 2400.0),
        impurity=pc.Impurity(distribution=0.1),
        forms={"alpha": {}, "beta": {"growth": "2e-6 * S"}},
    ),
    "pbe": pc.SMOM(),
}
RICH_FEED = pc.Slurry(323.15, seeds={"alpha": SEEDS, "beta": SEEDS}, antisolvent_fraction=0.2, impurity=0.01)


def join(fs, *ports):
    for source, destination in zip(ports[::2], ports[1::2], strict=True):
        fs.add_component(f"to_{destination.name[3:].replace('.', '_')}", Arc(source=source, destination=destination))


def loop(m, common=ALANINE, slurry=FEED, duty=-200.0):
    """A feed and a tank, with a recycle through IDAES's separator, heater and mixer."""
    fs = m.fs
    fs.slurry = pc.SlurryProperties(**common)
    fs.feed = pc.Feed(**common, slurry=slurry, flow=3.5e-5)
    fs.tank = pc.MSMPR(**common, vessel=VESSEL, coolant=COOLANT)
    fs.mixer = stock.Mixer(property_package=fs.slurry)
    fs.split = stock.Separator(property_package=fs.slurry)
    fs.heater = stock.Heater(property_package=fs.slurry)
    fs.product = stock.Product(property_package=fs.slurry)
    join(fs, fs.feed.outlet, fs.mixer.inlet_1, fs.mixer.outlet, fs.tank.inlet, fs.tank.outlet, fs.split.inlet)
    join(
        fs, fs.split.outlet_1, fs.product.inlet, fs.split.outlet_2, fs.heater.inlet, fs.heater.outlet, fs.mixer.inlet_2
    )
    fs.tank.F_jacket.fix(6e-6)
    fs.split.split_fraction[:, "outlet_2"].fix(0.4)
    fs.heater.heat_duty.fix(duty)
    if fs.config.dynamic:
        fs.heater.control_volume.volume.fix(0.01)
    return m


def numbers(port, t=0):
    return [member.value for _, index, member in port.iter_vars(names=True) if np.ravel(index)[0] == t]


@pytest.mark.parametrize(("common", "slurry"), [(ALANINE, FEED), (RICH, RICH_FEED)], ids=["plain", "rich"])
def test_a_recycle_through_stock_units_equals_one_through_ours(common, slurry):
    m = loop(flowsheet(), common, slurry, duty=0.0)
    pc.initialize(m)
    ours = flowsheet()
    fs = ours.fs
    fs.feed, fs.tank = pc.Feed(**common, slurry=slurry, flow=3.5e-5), pc.MSMPR(**common, vessel=VESSEL, coolant=COOLANT)
    fs.mixer, fs.split = pc.Mixer(**common), pc.Splitter(**common, fraction=0.4)
    join(fs, fs.feed.outlet, fs.mixer.inlet, fs.mixer.outlet, fs.tank.inlet, fs.tank.outlet, fs.split.inlet)
    join(fs, fs.split.side, fs.mixer.side)
    fs.tank.F_jacket.fix(6e-6)
    pc.initialize(ours)
    assert degrees_of_freedom(m) == 0
    assert numbers(m.fs.product.inlet) == pytest.approx(numbers(fs.split.outlet), rel=1e-8, abs=0)
    assert_units_consistent(m)


def heated(m, common=ALANINE, slurry=FEED):
    fs = m.fs
    fs.slurry = pc.SlurryProperties(**common)
    fs.feed, fs.heater = pc.Feed(**common, slurry=slurry, flow=1e-5), stock.Heater(property_package=fs.slurry)
    join(fs, fs.feed.outlet, fs.heater.inlet)
    return fs


def test_a_heater_expands_slurry_and_conserves_crystals_and_energy():
    m = flowsheet()
    fs = heated(m, RICH, RICH_FEED)
    fs.heater.outlet.T.fix(343.15)
    pc.initialize(m)
    before, after = (1 / (0.8 / (1000 - 0.5 * rise) + 0.2 / 790) for rise in (25, 45))
    heat_capacity = 0.8 * (4000 + 5 * 35) + 0.2 * 2400
    assert fs.heater.heat_duty[0].value == pytest.approx(1e-5 * before * heat_capacity * 20, rel=1e-9)
    leaving = fs.heater.control_volume.properties_out[0].signals()
    assert value(leaving["flow"]) == pytest.approx(1e-5 * before / after, rel=1e-9)
    assert value(leaving["flow"] * leaving["mu0_beta"]) == pytest.approx(1e-5 * 1e8, rel=1e-9)


def test_a_heaters_holdup_is_a_stirred_tank_in_a_plant():
    m = flowsheet(1000)
    fs = heated(m)
    fs.heater.control_volume.volume.fix(0.01)
    fs.heater.heat_duty.fix(420.0)
    fs.heater.outlet.population[0, :].fix(0.0)
    pc.initialize(m)
    outputs = fs.heater.control_volume.properties_out[1000].signals()
    run = pc.Plant(pc.System(m, {"Q": fs.heater.heat_duty}, outputs), sample_time=500).run(4)
    exchanged = 1 - np.exp(-run["time"].to_numpy() / 1000)
    rise = 420 / (1e-5 * pc.L_ALANINE.liquid_density * pc.L_ALANINE.heat_capacity)
    assert run["T"].to_numpy() == pytest.approx(323.15 + rise * exchanged, rel=1e-7)
    assert run["mu0"].to_numpy() == pytest.approx(1e8 * exchanged, rel=1e-6)
    assert run["flow"].to_numpy() == pytest.approx(1e-5, rel=1e-7)


def test_a_discretised_loop_follows_its_plant():
    m = loop(flowsheet(1200), RICH, RICH_FEED)
    twin = m.clone()
    TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=3, wrt=m.fs.time)
    pc.initialize(m)
    pc.initialize(twin)
    run = pc.Plant(pc.System(twin, outputs=twin.fs.tank.signals()), sample_time=1200).run(1)
    assert degrees_of_freedom(m) == 0
    for name in ("T", "c", "L43_beta"):
        assert value(m.fs.tank.signals()[name]) == pytest.approx(run[name].iloc[-1], rel=1e-4)


def test_a_controller_moves_a_stock_heaters_duty():
    m = loop(flowsheet(600))
    pc.initialize(m)
    system = pc.System(m, {"Q": m.fs.heater.heat_duty}, {"T": m.fs.tank.T})
    goal = pc.Goal({"Q": pc.Input(min=-2000, max=2000)}, {"T": pc.Track(319.0, scale=1.0)})
    controller = pc.Controller(system, goal, pc.Settings(sample_time=600, horizon=5))
    plant = pc.Plant(system, sample_time=600)
    result = pc.ClosedLoop(plant, controller).run(15)
    assert result.trajectory["T"].iloc[-1] == pytest.approx(319.0, abs=0.01)


def test_an_exchanger_cools_a_stock_feed_of_slurry_with_another_package():
    m = flowsheet()
    fs = m.fs
    fs.slurry, fs.water = pc.SlurryProperties(**ALANINE), SaponificationParameterBlock()
    fs.feed = stock.Feed(property_package=fs.slurry)
    fs.cooler = stock.HeatExchanger(hot_side={"property_package": fs.slurry}, cold_side={"property_package": fs.water})
    join(fs, fs.feed.outlet, fs.cooler.hot_side_inlet)
    fs.feed.T.fix(330.0)
    fs.feed.outlet.fix()
    water = fs.cooler.cold_side_inlet
    water.flow_vol.fix(2e-5)
    water.temperature.fix(290.0)
    water.conc_mol_comp[0, "H2O"].fix(55388.0)
    water.fix()
    fs.cooler.area.fix(0.1)
    fs.cooler.overall_heat_transfer_coefficient.fix(500.0)
    pc.initialize(m)
    hot, cold = 1e-5 * pc.L_ALANINE.liquid_density * pc.L_ALANINE.heat_capacity, 2e-5 * 55388 * 75.327
    decay = np.exp(-50 / hot * (1 - hot / cold))
    effectiveness = (1 - decay) / (1 - hot / cold * decay)
    assert fs.cooler.hot_side_outlet.T[0].value == pytest.approx(330 - 40 * effectiveness, rel=1e-8)


def test_translators_conserve_mass_both_ways():
    m = cascade(flowsheet(), 1)
    fs = m.fs
    fs.slurry, fs.other = pc.SlurryProperties(**ALANINE), SaponificationParameterBlock()
    names = {"solvent": "H2O", "solute": "NaOH", "crystals": "SodiumAcetate"}
    masses = {"H2O": 0.018, "NaOH": 0.04, "SodiumAcetate": 0.082}
    fs.away = pc.SlurryTranslator(
        inlet_property_package=fs.slurry, outlet_property_package=fs.other, components=names, molar_masses=masses
    )
    fs.back = pc.SlurryTranslator(
        inlet_property_package=fs.other,
        outlet_property_package=fs.slurry,
        components={new: old for old, new in names.items()} | {"EthylAcetate": None, "Ethanol": None},
        molar_masses=masses,
        seeds=pc.Normal(1.0, 50e-6, 5e-6),
    )
    fs.heater = stock.Heater(property_package=fs.other)
    fs.heater.heat_duty.fix(0.0)
    join(fs, fs.tank[1].outlet, fs.away.inlet, fs.away.outlet, fs.heater.inlet, fs.heater.outlet, fs.back.inlet)
    pc.initialize(m)
    moles = {name: value(fs.away.outlet.flow_vol[0] * fs.away.outlet.conc_mol_comp[0, name]) for name in masses}
    material, tank, returned = pc.L_ALANINE, fs.tank[1].signals(), fs.back.properties_out[0].signals()
    solvent = 3.5e-5 * material.liquid_density
    solid = 3.5e-5 * material.shape_factor * material.crystal_density * value(tank["mu3"])
    assert [moles[name] * masses[name] for name in masses] == pytest.approx(
        [solvent, solvent * value(tank["c"]), solid]
    )
    for name in ("c", "T", "mu3"):
        assert value(returned[name]) == pytest.approx(value(tank[name]), rel=1e-8)
    assert value(returned["mu1"] / returned["mu0"]) == pytest.approx(50e-6)
    assert degrees_of_freedom(m) == 0
    assert_units_consistent(m)
    assert fs.stream_table().loc["Temperature", "to_back_inlet"] == pytest.approx(value(tank["T"]))


@pytest.mark.parametrize(
    ("unit", "options", "message"),
    [
        (stock.Separator, {"split_basis": SplittingType.phaseFlow}, "split_basis=phaseFlow.*Classifier"),
        (stock.Separator, {"split_basis": SplittingType.componentFlow}, "split_basis=componentFlow"),
        (stock.Heater, {"material_balance_type": MaterialBalanceType.total}, "material_balance_type=total"),
        (stock.Heater, {"has_pressure_change": True}, "has_pressure_change"),
        (stock.Pump, {}, "no pressure"),
    ],
)
def test_options_that_slurry_cannot_honour_are_refused(unit, options, message):
    m = flowsheet()
    m.fs.slurry = pc.SlurryProperties(**ALANINE)
    with pytest.raises(pc.InputError, match=message):
        m.fs.unit = unit(property_package=m.fs.slurry, **options)


def test_monte_carlo_a_lost_component_and_unlike_ports_are_refused():
    m = cascade(flowsheet(100), 1)
    fs = m.fs
    with pytest.raises(pc.InputError, match="Monte Carlo"):
        fs.particles = pc.SlurryProperties(material=pc.L_ALANINE, pbe=pc.MonteCarlo())
    fs.del_component("particles")
    fs.slurry, fs.other = pc.SlurryProperties(**ALANINE), SaponificationParameterBlock()
    with pytest.raises(pc.InputError, match="components: it lacks 'solute', 'crystals'"):
        fs.away = pc.SlurryTranslator(
            inlet_property_package=fs.slurry, outlet_property_package=fs.other, components={"solvent": "H2O"}
        )
    fs.del_component("away")
    fs.heater = stock.Heater(property_package=fs.other)
    join(fs, fs.tank[1].outlet, fs.heater.inlet)
    for action in (pc.initialize, pc.System):
        with pytest.raises(pc.InputError, match=r"do not match.*SlurryProperties.*SlurryTranslator"):
            action(m)


def test_reports_tables_and_diagnostics():
    m = loop(flowsheet())
    pc.initialize(m)
    size, text = value(m.fs.tank.signals()["L43"]), io.StringIO()
    table = m.fs.stream_table()
    assert table.loc["L43", "to_product_inlet"] == pytest.approx(size)
    assert table.loc["flow", "to_tank_inlet"] == pytest.approx(3.5e-5 / 0.6)
    assert str(table.loc["magma_density", "Units"]) == "kilogram / meter ** 3"
    states = create_stream_table_dataframe({"out": m.fs.tank.outlet}, true_state=True)
    assert states.loc["population 0", "out"] == pytest.approx(1e8)
    for block in (m.fs, m.fs.feed, m.fs.mixer, m.fs.split, m.fs.heater, m.fs.product):
        block.report(ostream=io.StringIO())
    m.fs.tank.report(dof=True, ostream=text)
    assert "F_jacket" in text.getvalue() and f"{size:#.5g}" in text.getvalue().partition("Stream Table")[0]
    toolbox = DiagnosticsToolbox(m)
    toolbox.assert_no_structural_warnings()
    toolbox.assert_no_numerical_warnings()
    jacobian, nlp = get_jacobian(m, include_scaling_factors=False)
    row, variable = m.fs.tank.jacket_energy_balance[0], m.fs.tank.T[0]
    entry = jacobian[nlp.get_constraint_indices([row])[0], nlp.get_primal_indices([variable])[0]]
    assert abs(entry) == pytest.approx(VESSEL.UA / (VESSEL.jacket_volume * 4.2e6))


def test_a_recycle_that_would_have_to_run_backwards_is_refused():
    m = loop(flowsheet())
    m.fs.split.split_fraction.unfix()
    m.fs.tank.inlet.flow.fix(1e-4)
    pc.initialize(m)
    assert m.fs.split.split_fraction[0, "outlet_2"].value == pytest.approx(0.65)
    m.fs.tank.inlet.flow.fix(1e-5)
    with pytest.raises(pc.InputError, match="negative flow"):
        pc.initialize(m)


@pytest.mark.parametrize("how", ["default", "legacy"])
def test_sequential_decomposition_closes_a_recycle_unit_by_unit(how, as_ipopt):
    m = loop(flowsheet())
    whole = m.clone()
    pc.initialize(whole)
    TransformationFactory("network.expand_arcs").apply_to(m)
    sequence = SequentialDecomposition(tear_method="Direct", iterLim=1, tear_set=[m.fs.to_mixer_inlet_2])
    propagate_state(m.fs.mixer.inlet_2, whole.fs.heater.outlet)
    sequence.run(m, lambda unit: unit.default_initializer().initialize(unit) if how == "default" else unit.initialize())
    assert numbers(m.fs.product.inlet) == pytest.approx(numbers(whole.fs.product.inlet), rel=1e-6, abs=0)


def test_the_block_triangular_initializer_solves_one_of_our_units(as_ipopt):
    m = cascade(flowsheet(), 1)
    tank = m.fs.tank[1]
    propagate_state(m.fs.pipe_0)
    assert tank.default_initializer().initialize(tank) == InitializationStatus.Ok
    size = value(tank.signals()["L43"])
    tank.c.set_values({0: 0.17})
    assert BlockTriangularizationInitializer().initialize(tank) == InitializationStatus.Ok
    assert value(tank.signals()["L43"]) == pytest.approx(size, rel=1e-6) and not tank.inlet.T[0].fixed


@pytest.mark.parametrize("has_product", [True, False])
def test_the_yield_counts_what_leaves_by_a_stock_unit(has_product):
    m = loop(flowsheet())
    if not has_product:
        m.fs.del_component("to_product_inlet")
        m.fs.del_component("product")
    pc.initialize(m)
    assert value(m.fs.tank.signal("yield")) == pytest.approx(1 - m.fs.tank.c[0].value / m.fs.feed.c[0].value)
