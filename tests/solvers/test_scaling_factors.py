import pyomo.environ as pe
import pytest
from pyomo.util.subsystems import create_subsystem_block

import pyocryst  # noqa: F401


def tiny():
    """x = 2e-12 and y = 3e-12, from a start whose unscaled residuals are already within any tolerance."""
    m = pe.ConcreteModel()
    m.unit = b = pe.Block()
    b.x, b.y = pe.Var(initialize=1e-12), pe.Var(initialize=1e-12)
    b.total, b.product = pe.Constraint(expr=2 * b.x - b.y == 1e-12), pe.Constraint(expr=b.x * b.y == 6e-24)
    m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    m.scaling_factor[b.x] = m.scaling_factor[b.y] = 1e12
    return m, b


def assert_solves(block, b, **options):
    pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(block, options=options))
    assert (1e12 * b.x.value, 1e12 * b.y.value) == pytest.approx((2, 3))


@pytest.mark.parametrize("references", [False, True])
def test_a_part_of_a_model_keeps_the_factors_of_the_whole(references):
    m, b = tiny()
    m.scaling_factor[b.total], m.scaling_factor[b.product] = 1e12, 1e24
    part = create_subsystem_block([b.total, b.product], [b.x, b.y]) if references else b
    assert_solves(part, b, nlp_scaling_method="user-scaling")


def test_small_rows_without_a_factor_are_enlarged():
    assert_solves(*tiny())


def test_a_row_that_is_flat_only_at_the_start_is_not_enlarged():
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=1e-12, bounds=(0, None))
    m.row = pe.Constraint(expr=m.x**3 == 7)
    m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1.0
    pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
    assert m.x.value == pytest.approx(7 ** (1 / 3))
