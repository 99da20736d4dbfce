"""Pyomo's newer solver interface: our solver behind it, and its solvers in a controller."""

import io
import subprocess

import pyomo.environ as pe
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.dae import ContinuousSet, DerivativeVar

import pyocryst as pc

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def budget():
    """The most of x·y with x + y ≤ 5 and y ≤ 2 is 6. One more of the budget gains 2, and one more of y gains 1."""
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(0, None), initialize=1), pe.Var(bounds=(0, 2), initialize=1)
    m.spend = pe.Constraint(expr=m.x + m.y <= 5)
    m.gain = pe.Objective(expr=m.x * m.y, sense=pe.maximize)
    return m


def test_a_solve_loads_values_and_suffixes_and_reports(capsys):
    m, stream = budget(), io.StringIO()
    m.dual, m.rc, m.ipopt_zU_out = (pe.Suffix(direction=pe.Suffix.IMPORT) for _ in range(3))
    solver = SolverFactory("pyocryst.ipopt")
    results = solver.solve(m, tee=stream)
    assert solver.available() and results.solver_name == "pyocryst.ipopt"
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status == SolutionStatus.optimal
    found = (m.x.value, results.incumbent_objective, m.dual[m.spend], m.rc[m.y], m.ipopt_zU_out[m.y])
    assert found == pytest.approx((3, 6, 2, 1, 1), abs=1e-6)
    assert f"Number of Iterations....: {results.extra_info.iteration_count}\n" in results.solver_log
    assert stream.getvalue() == results.solver_log and not capsys.readouterr().out


def test_the_loader_keeps_a_solution_until_it_is_asked_for():
    m, solver = budget(), SolverFactory("pyocryst.ipopt", load_solutions=False)
    loader = solver.solve(m).solution_loader
    m.y.setub(1)
    solver.solve(m)
    assert (m.x.value, m.y.value) == (1, 1)
    assert loader.get_duals([m.spend]) == {m.spend: pytest.approx(2)}
    assert loader.get_reduced_costs([m.y])[m.y] == pytest.approx(1)
    loader.load_vars([m.x])
    assert (m.x.value, m.y.value) == pytest.approx((3, 1))


@pytest.mark.parametrize(
    ("config", "condition"),
    [({"time_limit": 0}, "maxTimeLimit"), ({"solver_options": {"max_iter": 1}}, "iterationLimit")],
)
def test_a_limit_stops_one_solve_and_not_the_next(config, condition):
    m, solver = budget(), SolverFactory("pyocryst.ipopt")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(m, **config)
    assert solver.solve(m, **config, **LENIENT).termination_condition.name == condition
    assert m.x.value == 1
    assert solver.solve(m).incumbent_objective == pytest.approx(6)


def test_failures_are_told_apart():
    m, solver = budget(), SolverFactory("pyocryst.ipopt")
    m.more = pe.Constraint(expr=m.x >= 6)
    assert solver.solve(m, **LENIENT).termination_condition == TerminationCondition.locallyInfeasible
    m.more.set_value(pe.log(m.x - 2) <= 1)
    with pytest.raises(NoSolutionError, match="Invalid_Number_Detected"):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)
    with pytest.raises(pc.InputError, match="max_itre"):
        solver.solve(m, solver_options={"max_itre": 3})


def move_with(solver, **settings):
    """For dx/dt = u from 0, the move that reaches 0.5 in a sample of 2 is 0.25."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pe.Var(m.t), pe.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    m.ode = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(0)
    goal = pc.Goal({"u": pc.Input(-1, 1)}, {"x": pc.Track(0.5)})
    settings = pc.Settings(sample_time=2, horizon=2, solver=solver, **settings)
    return pc.Controller(pc.System(m, [m.u]), goal, settings).step({"x": 0.0})


def test_a_controller_takes_an_object_or_a_name_of_the_newer_interface(monkeypatch):
    solver = SolverFactory("pyocryst.ipopt")
    monkeypatch.setitem(SolverFactory._cls, "only_new", type(solver))
    for given in (solver, "only_new"):
        move = move_with(given, time_limit=60)
        assert move.ok and move["u"] == pytest.approx(0.25, abs=1e-5)
    assert move_with(solver, solver_options={"max_iter": 0}).status == "iterationLimit"
    solver.config.solver_options["max_iter"] = 0
    assert move_with(solver, solver_options={"tol": 1e-7}).status == "iterationLimit"


def test_an_external_solver_that_overruns_fails_only_its_step():
    class Slow:
        def solve(self, model, timelimit, **_):
            raise subprocess.TimeoutExpired("slow", timelimit)

    move = move_with(Slow(), time_limit=5)
    assert not move.ok and move.status.startswith("TimeoutExpired")
