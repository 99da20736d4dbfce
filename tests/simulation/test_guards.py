"""A step that takes a model to where it stops making sense."""

from types import SimpleNamespace

import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyocryst import ComputationError, Plant, Ramp, System


def kettle(salt_rate):
    """Ten litres that boil off."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.volume, m.salt, m.steam = pe.Var(m.t, bounds=(0, 12)), pe.Var(m.t), pe.Var(m.t, initialize=0)
    m.dvolume, m.dsalt = DerivativeVar(m.volume), DerivativeVar(m.salt)
    m.water = pe.Constraint(m.t, rule=lambda m, t: m.dvolume[t] == -m.steam[t])
    m.solute = pe.Constraint(m.t, rule=lambda m, t: m.dsalt[t] == salt_rate(m, t))
    m.volume[0].fix(10)
    m.salt[0].fix(1)
    m.guards = lambda: [SimpleNamespace(variable=m.volume, cause=m.steam, problem="the kettle is dry; boil less")]
    return System(m, {"evaporation": m.steam})


@pytest.mark.parametrize("salt_rate", [lambda m, t: 0, lambda m, t: m.salt[t] * m.steam[t] / m.volume[t]])
@pytest.mark.parametrize(("steam", "time"), [(3, "3.333"), (Ramp([(0, 0), (10, 20)]), "3.162"), (-0.6, "3.333")])
def test_the_error_names_the_input_and_the_time_and_the_plant_stays(salt_rate, steam, time):
    plant = Plant(kettle(salt_rate), 1, {"evaporation": steam})
    plant.run(3)
    before = plant.measurement
    with pytest.raises(ComputationError, match=f"^inputs.evaporation: at time {time}, the kettle is dry; boil less$"):
        plant.step()
    assert plant.measurement == before
    assert plant.step({"evaporation": 0})["volume"] == pytest.approx(before["volume"])


def test_another_failure_is_not_laid_to_a_guard():
    with pytest.raises(ComputationError, match="the integrator failed"):
        Plant(kettle(lambda m, t: m.salt[t] ** 2), 2, {"evaporation": 1}).step()


def test_a_component_may_be_called_guards_or_conditions():
    system = kettle(lambda m, t: 0)
    del system.model.guards
    system.model.guards, system.model.conditions = pe.Var(initialize=1), pe.Param(initialize=2, mutable=True)
    assert Plant(system, 1, {"evaporation": 3}).step()["volume"] == pytest.approx(7)
