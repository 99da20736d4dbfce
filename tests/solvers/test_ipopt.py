"""The solver as a drop-in for the ipopt executable."""

import signal
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.util.subsystems import create_subsystem_block
from pytest import approx

from pyocryst import InputError

HS71 = [1.0, 4.7429996, 3.8211500, 1.3794083]  # Hock and Schittkowski, problem 71


@pytest.fixture
def solver():
    return pe.SolverFactory("pyocryst.ipopt")


def with_suffixes(m):
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pe.Suffix(direction=pe.Suffix.IMPORT_EXPORT if name == "dual" else pe.Suffix.IMPORT))
    return m


def hs71():
    m = pe.ConcreteModel()
    m.x = x = pe.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pe.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pe.Constraint(expr=pe.prod(x.values()) >= 25)
    m.sphere = pe.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return with_suffixes(m)


def point(m):
    return [v.value for v in m.x.values()]


def test_solves_a_published_problem_in_silence(solver, capfd):
    m = hs71()
    assert pe.check_optimal_termination(solver.solve(m))
    assert point(m) == approx(HS71)
    assert capfd.readouterr() == ("", "")


def test_a_solution_can_be_loaded_later(solver):
    m, loaded = hs71(), hs71()
    solver.solve(loaded)
    results = solver.solve(m, load_solutions=False)
    assert point(m) == [1, 5, 5, 1] and not m.dual
    m.solutions.load_from(results)
    assert point(m) == approx(HS71)
    assert m.dual[m.sphere] == approx(loaded.dual[loaded.sphere])
    assert m.ipopt_zL_out[m.x[0]] == approx(loaded.ipopt_zL_out[loaded.x[0]])


def test_variables_outside_the_problem_are_stale(solver):
    m = hs71()
    m.unused = pe.Var(initialize=3)
    solver.solve(m)
    assert m.unused.stale and not m.x[0].stale


def test_a_block_is_solved_without_the_rest(solver):
    m = hs71()
    m.b = pe.Block([1, 2])
    m.b[1].y = pe.Var(initialize=1)
    m.b[1].root = pe.Constraint(expr=m.b[1].y ** 2 == 2)
    assert pe.check_optimal_termination(solver.solve(m.b[1]))
    assert m.b[1].y.value == approx(2**0.5) and point(m) == [1, 5, 5, 1]


def test_a_reference_counts_once_wherever_its_target_is(solver):
    m = hs71()
    block = create_subsystem_block([m.sphere], [m.x[1]])
    block.input_vars.fix()
    solver.solve(block)
    assert m.x[1].value == approx(13**0.5)
    m.x.unfix()
    m.again = pe.Reference(m.sphere)
    assert solver.solve(m).problem.number_of_constraints == 2


@pytest.mark.parametrize(("value", "condition"), [(2, "optimal"), (3, "infeasible")])
def test_a_model_without_free_variables_is_checked(solver, value, condition):
    m = pe.ConcreteModel()
    m.x = pe.Var()
    m.x.fix(value)
    m.c = pe.Constraint(expr=m.x**2 == 4)
    assert solver.solve(m).solver.termination_condition == condition


def test_an_empty_model_is_solved(solver):
    assert pe.check_optimal_termination(solver.solve(pe.ConcreteModel()))


@pytest.mark.parametrize(("row", "condition"), [("Feasible", "optimal"), ("Infeasible", "infeasible")])
def test_trivial_rows_are_honoured(solver, row, condition):
    m = hs71()
    m.trivial = pe.Constraint(rule=lambda m: getattr(pe.Constraint, row))
    assert solver.solve(m).solver.termination_condition == condition


def test_failures_are_reported_as_pyomo_conditions(solver):
    m = hs71()
    assert solver.solve(m, options={"max_iter": 1}).solver.termination_condition == "maxIterations"
    assert solver.solve(m, timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    m.far = pe.Constraint(expr=m.x[0] >= 6)
    assert solver.solve(m).solver.termination_condition == "infeasible"
    m.far.set_value(pe.log(-m.x[0]) >= 6)
    assert solver.solve(m).solver.status == "error"


ROWS = {
    "g == p": lambda g, p: g == p,
    "p == g": lambda g, p: p == g,
    "g <= p": lambda g, p: g <= p,
    "p >= g": lambda g, p: p >= g,
    "-g >= -p": lambda g, p: -g >= -p,
    "-p <= -g": lambda g, p: -p <= -g,
    "upper of a range": lambda g, p: (-5, g, p),
    "lower of a range": lambda g, p: (-p, -g, 5),
}


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sense", [pe.minimize, pe.maximize])
def test_multipliers_are_sensitivities_and_match_an_nl_solver(solver, sense, scaled):
    m, names = with_suffixes(pe.ConcreteModel()), [*ROWS, "lb", "ub"]
    m.p = pe.Param(names, initialize=1.0, mutable=True)
    m.x = pe.Var(names, initialize=0.5)
    m.x["lb"].setlb(m.p["lb"])
    m.x["ub"].setub(m.p["ub"])
    m.c = pe.Constraint(list(ROWS), rule=lambda m, row: ROWS[row](m.x[row] + 0.1 * m.x[row] ** 3, m.p[row]))
    m.f = pe.Objective(expr=sense * sum((m.x[n] - (-2 if n == "lb" else 3)) ** 2 for n in names), sense=sense)

    def multipliers():
        return [*(m.dual[row] for row in m.c.values()), m.ipopt_zL_out[m.x["lb"]], m.ipopt_zU_out[m.x["ub"]]]

    if scaled:
        m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
        m.scaling_factor.update([(m.c, 20), (m.x, 0.1), (m.f, 3)])
    solver.solve(m)
    ours, base, slopes = multipliers(), pe.value(m.f), []
    if not scaled:
        pounce = pe.SolverFactory("ipopt", executable=str(Path(sys.executable).with_name("pounce")))
        assert pe.check_optimal_termination(pounce.solve(m))
        assert ours == approx(multipliers(), rel=1e-5)
    for name, p in m.p.items():
        p.value = 1.0001
        solver.solve(m)
        sign = -1 if "-" in name or "lower" in name else 1  # those rows are bounded by -p
        slopes.append(sign * (pe.value(m.f) - base) / 1e-4)
        p.value = 1.0
    assert ours == approx(slopes, rel=1e-3)


def test_options_come_by_attribute_mapping_or_text(solver):
    def iterations(**arguments):
        return solver.solve(hs71(), **arguments).solver.iterations

    solver.options.max_iter = 1
    assert iterations() == 1
    assert iterations(options={"max_iter": np.int64(2), "bound_push": 1, "halt_on_ampl_error": "yes"}) == 2
    assert iterations(options_string="max_iter=3 tol=1e-9 mu_strategy=adaptive") == 3
    assert iterations(options={"max_iter": 4.0}) == 4
    assert iterations() == 1
    assert pe.SolverFactory("pyocryst.ipopt", options={"OF_max_iter": "2"}).solve(hs71()).solver.iterations == 2


@pytest.mark.parametrize(
    "bad", [{"max_itre": 3}, {"tol": -1}, {"tol": "tight"}, {"mu_strategy": "best"}, {"linear_solver": "ma27"}]
)
def test_a_bad_option_is_named(solver, bad, capfd):
    with pytest.raises(InputError, match=next(iter(bad))):
        solver.solve(hs71(), options=bad)
    assert capfd.readouterr() == ("", "")


def test_the_hessian_can_be_approximated_and_then_exact(solver):
    m = hs71()
    for kind in ("limited-memory", "exact", "limited-memory"):
        assert pe.check_optimal_termination(solver.solve(m, options={"hessian_approximation": kind}))
        assert point(m) == approx(HS71, rel=1e-5)


def test_tee_and_logfile_show_the_log(solver, capfd, tmp_path):
    m = hs71()
    solver.solve(m, tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    for _ in range(2):
        solver.solve(m, logfile=tmp_path / "log")
        assert (tmp_path / "log").read_text().count("Optimal Solution Found") == 1


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_uses_the_multipliers(solver, sense):
    m = hs71()
    m.cost.set_value(sense * m.cost.expr)
    m.cost.sense = sense
    solver.solve(m)
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", pe.Suffix(direction=pe.Suffix.EXPORT))
        m.component(f"ipopt_z{side}_in").update(m.component(f"ipopt_z{side}_out"))
    pushes = {f"warm_start_{kind}_push": 1e-9 for kind in ("bound", "mult_bound", "slack_bound")}
    results = solver.solve(m, options={"warm_start_init_point": "yes", "mu_init": 1e-9, "tol": 1e-6, **pushes})
    assert results.solver.iterations <= 1 and point(m) == approx(HS71)


@pytest.mark.parametrize("options", [{}, {"nlp_scaling_method": "user-scaling"}])
def test_scaling_factors_rescue_a_tiny_problem(solver, options):
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=2e-12)
    m.c = pe.Constraint(expr=m.x**2 == 9e-24)
    m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 1e12), (m.c, 1e24)])
    solver.solve(m, options=options)
    assert m.x.value * 1e12 == approx(3)
    m.scaling_factor[m.x] = 0
    with pytest.raises(InputError, match="x: its scaling_factor is 0"):
        solver.solve(m)


def test_a_mutable_exponent_may_be_zero_or_one(solver):
    m = pe.ConcreteModel()
    m.x, m.n = pe.Var(), pe.Param(initialize=1, mutable=True)
    m.f = pe.Objective(expr=(m.x - 2) ** 2 + m.x**m.n)
    for m.n, best in ((0, 2), (1, 1.5), (2, 1)):
        m.x.value = 0
        solver.solve(m)
        assert m.x.value == approx(best)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
def test_ctrl_c_stops_a_solve_and_the_solver_survives(solver):
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=1)
    m.f = pe.Objective(expr=m.x)  # without a bound, IPOPT walks on for ever
    endless = {"max_iter": 10**9, "diverging_iterates_tol": 1e300, "min_hessian_perturbation": 1, "max_wall_time": 10}
    solver.solve(m, options={"max_iter": 0})
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    previous = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(m, options=endless)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        signal.signal(signal.SIGINT, interrupt)
    assert m.x.value == 1
    m.x.setlb(-2)
    assert pe.check_optimal_termination(solver.solve(m, options=endless))


@pytest.mark.parametrize(("order", "best"), [(0, 3), (1, 2.5), (2, 2)])
def test_a_mutable_power_of_an_expression_may_start_at_zero(solver, order, best):
    m = pe.ConcreteModel()
    m.x, m.n = pe.Var(initialize=1), pe.Param(initialize=order + 1, mutable=True)
    m.f = pe.Objective(expr=(m.x - 3) ** 2 + (m.x - 1) ** (m.n - 1))
    pe.assert_optimal_termination(solver.solve(m))
    assert m.x.value == approx(best)


@pytest.mark.parametrize(
    ("row", "cost", "message"),
    [
        (lambda a: pe.log(a - 1), lambda a: 0, ": balance is undefined"),
        (pe.sqrt, lambda a: 0, ": balance has no finite derivative by a"),
        (lambda a: a, lambda a: 1 / a, ": the objective is undefined"),
        (lambda a: a, pe.sqrt, ": the objective has no finite derivative by a"),
        (lambda a: a + abs(a) ** 1.5, lambda a: 0, "a second derivative by a is not finite"),
    ],
)
def test_an_invalid_number_is_traced_to_its_source(solver, row, cost, message):
    m = pe.ConcreteModel()
    m.a, m.b, m.c = pe.Var(), pe.Var(), pe.Var()
    m.innocent = pe.Constraint(expr=m.c == 2 * m.b)
    m.balance = pe.Constraint(expr=row(m.a) == m.b)
    m.f = pe.Objective(expr=(m.b - 2) ** 2 + cost(m.a))
    assert message in solver.solve(m).solver.message
