import pytest
from flowsheets import cascade, flowsheet
from idaes.core.scaling import get_scaling_factor, set_scaling_factor
from idaes.core.util import scaling as legacy_scaling
from pyomo.environ import Constraint, Suffix, TransformationFactory, Var, value
from pyomo.network import Arc

import pyocryst as pc

SOLID = {"crystal_density": 1400.0, "shape_factor": 0.5, "heat_of_crystallization": 0.0}


def state_of(m):
    return {v.name: v.value if v.fixed else None for v in m.component_data_objects(Var)}


def tanks(stages=1, duration=None, **arguments):
    m = cascade(flowsheet(duration), stages, **arguments)
    if duration:
        TransformationFactory("dae.finite_difference").apply_to(m, nfe=4, wrt=m.fs.time)
    return m, m.fs.tank[stages]


@pytest.fixture(scope="module")
def known():
    """A simulated tank, whose inputs a design must find again from its results."""
    m, tank = tanks()
    pc.initialize(m)
    return {name: value(signal) for name, signal in tank.signals().items()}


@pytest.mark.parametrize("guess", [0.0, 1e-3])
def test_a_fixed_temperature_gives_the_coolant_flow(known, guess):
    m, tank = tanks(jacket_flow=guess)
    tank.T.fix(known["T"])
    tank.F_jacket.unfix()
    before = state_of(m)
    pc.initialize(m)
    assert tank.F_jacket[0].value == pytest.approx(6e-6, rel=1e-6)
    assert state_of(m) == before and tank.F_jacket[0].bounds == (None, None)


@pytest.mark.parametrize("freed", ["fs.feed.flow[0]", "fs.tank[1].volume"])
@pytest.mark.parametrize("owner", ["fs", "fs.tank[1]"])
def test_an_equality_on_the_size_gives_the_feed_or_the_volume(known, freed, owner):
    m, tank = tanks()
    variable = m.find_component(freed)
    right = variable.value
    variable.unfix()
    variable.set_value(1.3 * right)
    m.find_component(owner).size = Constraint(expr=tank.signals()["L43"] == known["L43"])
    pc.initialize(m)
    assert variable.value == pytest.approx(right, rel=1e-6) and not variable.fixed


def test_a_fixed_outlet_gives_the_inlet_even_from_outside_the_bounds(known):
    m, tank = tanks()
    m.fs.feed.T[0].fix(335.0)
    m.fs.feed.T.unfix()
    tank.outlet.c.fix(known["c"])
    tank.T.setub(known["T"] + 1)
    pc.initialize(m)
    assert m.fs.feed.T[0].value == pytest.approx(323.15, rel=1e-8)


def test_a_temperature_profile_gives_the_coolant_flow_over_time():
    m, tank = tanks(duration=2000)
    later = list(m.fs.time)[1:]
    for k, t in enumerate(later):
        tank.F_jacket[t].fix(4e-6 + 1e-6 * k)
    pc.initialize(m)
    profile = [tank.T[t].value for t in later]
    m, tank = tanks(duration=2000)
    for t, temperature in zip(later, profile, strict=True):
        tank.T[t].fix(temperature)
        tank.F_jacket[t].unfix()
    pc.initialize(m)
    assert [tank.F_jacket[t].value for t in later] == pytest.approx([4e-6, 5e-6, 6e-6, 7e-6], rel=1e-5)


def test_fixed_rates_start_a_vessel_at_rest(known):
    m, tank = tanks(duration=2000)
    for _, rate in tank.accumulations():
        rate[0, ...].fix(0.0)
    pc.initialize(m)
    assert not tank.T[0].fixed
    assert [value(tank.signals(t)["L43"]) for t in (0, 2000)] == pytest.approx([known["L43"]] * 2, rel=1e-6)


def test_spare_inputs_keep_their_values_and_leave_an_equality_to_the_optimiser(known):
    m, tank = tanks()
    tank.F_jacket.unfix()
    m.fs.feed.flow.unfix()
    m.size = Constraint(expr=tank.signals()["L43"] == 2 * known["L43"])
    pc.initialize(m)
    assert value(tank.signals()["L43"]) == pytest.approx(known["L43"]) and m.size.active
    m.size.deactivate()
    tank.T.fix(known["T"] + 0.5)
    pc.initialize(m)
    assert tank.T[0].value == known["T"] + 0.5
    assert value(tank.energy_balance[0].body - tank.energy_balance[0].upper) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    ("temperature", "freed", "error", "message"),
    [
        (330.0, 1, pc.ComputationError, r"tank\[1\].T\[0.0\] cannot be met by fs.tank\[1\].F_jacket.*stopped at"),
        (280.0, 1, pc.ComputationError, "cannot be met by"),
        (318.0, 2, pc.InputError, r"cannot be met by fs.tank\[2\].F_jacket.*an input that affects it"),
        (318.0, None, pc.InputError, "unfix an input"),
    ],
)
def test_an_impossible_specification_is_named_and_changes_nothing(temperature, freed, error, message):
    m, _ = tanks(2)
    m.fs.tank[1].T.fix(temperature)
    if freed:
        m.fs.tank[freed].F_jacket.unfix()
    before = [(v.value, v.fixed, v.bounds) for v in m.component_data_objects(Var)]
    with pytest.raises(error, match=message):
        pc.initialize(m)
    assert [(v.value, v.fixed, v.bounds) for v in m.component_data_objects(Var)] == before


def test_the_users_scaling_factors_survive_and_ours_are_refreshed():
    m, tank = tanks()
    set_scaling_factor(tank.T[0], 0.123)
    legacy_scaling.set_scaling_factor(tank.solute_balance, 45.0)
    m.scaling_factor = Suffix(direction=Suffix.EXPORT)
    m.scaling_factor.set_value(tank.T_jacket, 0.5, expand=False)
    pc.initialize(m)
    set_scaling_factor(tank.c[0], 7.0, overwrite=True)
    copy = m.clone()
    for model in (m, copy):
        tank = model.fs.tank[1]
        ours = [tank.inflow.flow[0], model.fs.pipe_0_expanded.flow_equality[0]]
        before = list(map(get_scaling_factor, ours))
        model.fs.feed.flow.fix(3.5e-6)
        pc.initialize(model)
        users = [tank.T[0], tank.solute_balance[0], tank.T_jacket[0], tank.c[0]]
        assert list(map(get_scaling_factor, users)) == [0.123, 45.0, 0.5, 7.0]
        assert list(map(get_scaling_factor, ours)) == pytest.approx([10 * factor for factor in before])


def single_tank(material, slurry, **operation):
    m = flowsheet()
    common = {"material": material, "pbe": pc.SMOM()}
    m.fs.feed = pc.Feed(**common, slurry=slurry, flow=2e-5)
    m.fs.tank = pc.MSMPR(**common, vessel=pc.Vessel(0.1), **operation)
    m.fs.pipe = Arc(source=m.fs.feed.outlet, destination=m.fs.tank.inlet)
    return m, m.fs.tank


@pytest.mark.parametrize("order", [30, 100])
def test_an_unstable_steady_state_is_found(order):
    """An MSMPR oscillates once the order of nucleation exceeds about 21 times that of growth."""
    laws = {"solubility": "0.1 + 0.002 * (T - 300)", "growth": "1e-6 * S", "nucleation": f"1e6 * (S / 0.05)**{order}"}
    m, tank = single_tank(pc.Material(**laws, **SOLID), pc.Slurry(323.15), temperature=300.0)
    pc.initialize(m)
    excess, signals = value(tank.supersaturation[0]), tank.signals()
    assert value(signals["L43"]) == pytest.approx(4 * 1e-6 * excess * 5000, rel=1e-6)
    assert value(signals["mu0"]) == pytest.approx(1e6 * (excess / 0.05) ** order * 5000, rel=1e-5)


def test_more_evaporation_than_feed_is_refused_unless_it_is_only_a_guess():
    brine = pc.Material(solubility="0.36", growth="1e-6 * S", nucleation="1e8 * S**2", **SOLID)
    m, tank = single_tank(brine, pc.Slurry(330.0), temperature=330.0, evaporation=0.1)
    with pytest.raises(pc.InputError, match=r"fs\.tank\.evaporation: more evaporates than enters"):
        pc.initialize(m)
    tank.evaporation.unfix()
    tank.outlet.flow.fix(0.5e-5)
    pc.initialize(m)
    assert tank.evaporation[0].value == pytest.approx(1.5e-5 * brine.liquid_density)


def test_a_boil_up_gives_the_duty_even_from_a_guess_that_does_not_boil():
    brine = pc.Material(solubility="0.36", growth="1e-6 * S", nucleation="1e8 * S**2", latent_heat=2.3e6, **SOLID)
    m, tank = single_tank(brine, pc.Slurry(330.0), temperature=340.0, heat_duty=0.0)
    tank.heat_duty.unfix()
    tank.evaporation.fix(0.01)
    pc.initialize(m)
    warming = 2e-5 * brine.liquid_density * brine.heat_capacity * 10
    assert tank.heat_duty[0].value == pytest.approx(0.01 * 2.3e6 + warming)
