"""Block-triangular solves, whose single equations are solved to an absolute tolerance."""

import pyomo.environ as pe
import pytest
from flowsheets import cascade, flowsheet
from pyomo.contrib.incidence_analysis import solve_strongly_connected_components

import pyocryst as pc

GRID = pc.Grid.geometric(20e-6, 3e-3, 12)


def moments(m):
    signals = m.fs.tank[2].signals()
    return [pe.value(signals[f"mu{k}"]) for k in range(6)]


def solve_in_blocks(m):
    for results in filter(None, solve_strongly_connected_components(m, solver=pe.SolverFactory("pyocryst.ipopt"))):
        pe.assert_optimal_termination(results)


@pytest.mark.parametrize(
    "method", [pc.SMOM(), pc.QMOM(), pc.FiniteVolume(GRID), pc.OCFE(pc.Grid.uniform(0, 3e-3, 6))], ids=type
)
def test_a_block_triangular_solve_agrees_with_a_fresh_start(method):
    """The flows differ by less than the absolute tolerance of 1e-8."""
    m, fresh = (cascade(flowsheet(), pbe=method, flow=flow) for flow in (3.5e-5, 3.5003e-5))
    pc.initialize(m), pc.initialize(fresh)
    m.fs.feed.flow.fix(3.5003e-5)
    solve_in_blocks(m)
    assert moments(m) == pytest.approx(moments(fresh), rel=1e-6, abs=0)


def test_a_discretised_model_solves_in_blocks_and_is_still_one_system():
    m, fresh = (cascade(flowsheet(600), flow=flow) for flow in (3.5e-5, 4.5e-5))
    for model in (m, fresh):
        pe.TransformationFactory("dae.collocation").apply_to(model, nfe=2, ncp=2)
        pc.initialize(model)
    m.fs.feed.flow.fix(4.5e-5)
    solve_in_blocks(m)
    assert moments(m) == pytest.approx(moments(fresh), rel=1e-6, abs=0)
    assert list(pc.System(m).states) == list(pc.System(fresh).states)


def test_initialising_again_keeps_the_rows_and_a_row_that_the_user_scaled_is_never_touched():
    m = cascade(flowsheet())
    own = m.fs.tank[2].population_balance[0, 5]
    written = own.expr
    m.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    m.scaling_factor[own] = 1e9
    pc.initialize(m)
    bodies = [row.expr for row in m.component_data_objects(pe.Constraint)]
    pc.initialize(m)
    assert own.expr is written
    assert all(row.expr is body for row, body in zip(m.component_data_objects(pe.Constraint), bodies, strict=True))
