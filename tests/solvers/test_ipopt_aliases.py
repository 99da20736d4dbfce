"""Pyomo's and IDAES's own tools, called as their documentation shows, on the in-process IPOPT."""

import numpy as np
import pandas as pd
import pyomo.environ as pe
import pytest
from flowsheets import cascade, flowsheet
from idaes.core.solvers import get_solver
from pyomo.contrib import mpc
from pyomo.contrib.mpc.examples.cstr import run_mpc
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.solver.common.factory import SolverFactory as SolverFactoryV2
from scipy.optimize import curve_fit

import pyocryst as pc


def test_importing_replaces_no_solver():
    assert callable(pc.use_as_ipopt)
    for found in (pe.SolverFactory.get_class("ipopt"), SolverFactoryV2.get_class("ipopt")):
        assert found.__module__.startswith("pyomo.")


def mean_size(m, t=0):
    return pe.value(m.fs.tank[1].signals(t)["L43"])


@pytest.fixture(scope="module")
def size_at_more_flow():
    m = cascade(flowsheet(), stages=1, flow=4.5e-5)
    pc.initialize(m)
    return mean_size(m)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"solver_options": {"nlp_scaling_method": "user-scaling"}},
        {"solver": "ipopt_v2"},
        {"solver": "ipopt_v2", "writer_config": {"scale_model": True, "linear_presolve": False}},
        {"solver": "pyocryst.ipopt", "writer_config": {"scale_model": True}},
    ],
)
def test_get_solver_solves_a_crystallizer(as_ipopt, arguments, size_at_more_flow):
    m = cascade(flowsheet(), stages=1)
    pc.initialize(m)
    m.fs.feed.flow.fix(4.5e-5)
    pe.assert_optimal_termination(get_solver(**arguments).solve(m))
    assert mean_size(m) == pytest.approx(size_at_more_flow, rel=1e-5)


def test_scale_model_decides_whether_the_factors_apply(as_ipopt):
    """Unscaled, the start already meets the row to within IPOPT's tolerance."""
    for scale_model, expected in ((True, 2e-12), (False, 1e-12)):
        m = pe.ConcreteModel()
        m.x = pe.Var(initialize=1e-12)
        m.row = pe.Constraint(expr=m.x == 2e-12)
        m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
        m.scaling_factor[m.x] = m.scaling_factor[m.row] = 1e12
        get_solver("ipopt_v2", writer_config={"scale_model": scale_model}).solve(m)
        assert m.x.value == pytest.approx(expected, rel=1e-6, abs=0)


class Decay(Experiment):
    def __init__(self, time, reading):
        self.time, self.reading = time, reading

    def get_labeled_model(self):
        m = pe.ConcreteModel()
        m.a, m.k, m.y = pe.Var(initialize=1), pe.Var(initialize=1, bounds=(0, 5)), pe.Var(initialize=1)
        m.a.fix(), m.k.fix()
        m.law = pe.Constraint(expr=m.y == m.a * pe.exp(-m.k * self.time))
        m.experiment_outputs, m.unknown_parameters, m.measurement_error = (pe.Suffix() for _ in range(3))
        m.experiment_outputs[m.y], m.measurement_error[m.y] = self.reading, 0.05
        m.unknown_parameters.update((p, pe.ComponentUID(p)) for p in (m.a, m.k))
        return m


def test_parmest_agrees_with_scipy(as_ipopt):
    times, readings = np.arange(5.0), np.array([2.03, 1.17, 0.77, 0.41, 0.30])
    best, covariance = curve_fit(
        lambda t, a, k: a * np.exp(-k * t), times, readings, sigma=np.full(5, 0.05), absolute_sigma=True
    )
    estimator = parmest.Estimator(list(map(Decay, times, readings)), obj_function="SSE")
    objective, theta = estimator.theta_est()
    assert [theta["a"], theta["k"]] == pytest.approx(best, rel=1e-5)
    assert estimator.cov_est().to_numpy() == pytest.approx(covariance, rel=1e-3)
    assert estimator.objective_at_theta(pd.DataFrame([theta]))["obj"][0] == pytest.approx(objective, rel=1e-5)


def test_mindtpy_finds_the_best_whole_number(as_ipopt):
    """With x ≥ n²/4, the costs of n = 1, 2 and 3 are 2.56, 0.61 and 3.2225."""
    m = pe.ConcreteModel()
    m.x, m.n = pe.Var(bounds=(0, 10), initialize=1), pe.Var(within=pe.Integers, bounds=(0, 5), initialize=0)
    m.least = pe.Constraint(expr=m.n**2 / 4 <= m.x)
    m.cost = pe.Objective(expr=(m.x - 0.5) ** 2 + (m.n - 2.6) ** 2)
    results = pe.SolverFactory("mindtpy").solve(m, nlp_solver="ipopt", mip_solver="appsi_highs")
    assert results.solver.termination_condition == pe.TerminationCondition.optimal
    assert (m.n.value, m.x.value, pe.value(m.cost)) == pytest.approx((2, 1, 0.61), abs=1e-5)


def test_the_cstr_of_contrib_mpc_reaches_its_steady_state(as_ipopt):
    start, target = (run_mpc.get_steady_state_data(mpc.ScalarData({"flow_in[*]": flow})) for flow in (0.3, 1.2))
    m, record = run_mpc.run_cstr_mpc(start, target)
    # A first-order reaction with k = 1 in a unit volume, fed at a concentration of 5.
    assert record.get_data_from_key(m.conc[:, "A"])[-1] == pytest.approx(5 * 1.2 / 2.2, rel=1e-3)


def test_contrib_mpc_steers_an_msmpr(as_ipopt):
    def discretised(samples):
        m = cascade(flowsheet(*(sample * k for k in range(1, samples + 1))), stages=1)
        pe.TransformationFactory("dae.collocation").apply_to(m, nfe=samples, ncp=3)
        pc.initialize(m)
        return m, mpc.DynamicModelInterface(m, m.fs.time)

    sample, setpoint, solver = 600.0, 312.0, pe.SolverFactory("ipopt")
    (plant, plant_data), (m, controller_data) = discretised(1), discretised(3)
    tank, moves = m.fs.tank[1], []
    m.tracked, m.error = controller_data.get_penalty_from_target(mpc.ScalarData({tank.T[:]: setpoint}))
    m.cost = pe.Objective(expr=sum(m.error[0, sample * k] for k in (1, 2, 3)))
    for t in list(m.fs.time)[1:]:
        tank.F_jacket[t].unfix()
        tank.F_jacket[t].bounds = (0, 5e-5)
    m.moved, m.held = controller_data.get_piecewise_constant_constraints([tank.F_jacket], [0, 600, 1200, 1800])
    for _ in range(4):
        pe.assert_optimal_termination(solver.solve(m))
        moves.append(tank.F_jacket[sample].value)
        plant_data.load_data(controller_data.get_data_at_time(sample).extract_variables([tank.F_jacket]))
        pe.assert_optimal_termination(solver.solve(plant))
        end = plant_data.get_data_at_time(sample)
        plant_data.load_data(end)
        controller_data.shift_values_by_time(sample)
        controller_data.load_data(end, time_points=0)
    assert plant.fs.tank[1].T[sample].value == pytest.approx(setpoint, abs=0.01)

    fresh = cascade(flowsheet(sample), stages=1)
    pc.initialize(fresh)
    signals = {"L43": fresh.fs.tank[1].signals()["L43"]}
    integrated = pc.Plant(pc.System(fresh, {"coolant": fresh.fs.tank[1].F_jacket}, signals), sample)
    for move in moves:
        integrated.step({"coolant": move})
    assert mean_size(plant, sample) == pytest.approx(integrated.measurement["L43"], rel=1e-2)
