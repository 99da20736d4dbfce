import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.environ import ConcreteModel, Var, value

from pyocryst.errors import InputError
from pyocryst.pbe.finite_volume.reconstruction import ORDER, SCHEMES, face_values

UNEVEN = np.cumsum([0, 1, 1.3, 0.8, 1.5, 1.1, 0.9, 1.2, 1])


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scheme_converges_at_its_declared_order(scheme, spacing):
    def error(cells):
        edges = spacing(1, 3, cells + 1)
        faces = face_values(np.diff(np.exp(2 * edges) / 2) / np.diff(edges), edges, scheme, 1e-12)
        return np.abs(faces / np.exp(2 * edges[1:]) - 1)[2:-2].mean()

    assert np.log2(error(80) / error(160)) == pytest.approx(ORDER[scheme], abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_straight_line_is_exact_from_a_known_inlet_on_uneven_cells(scheme):
    line = 2 + 3 * (UNEVEN[:-1] + UNEVEN[1:]) / 2
    faces = face_values(line, UNEVEN, scheme, 1e-9, inlet=2.0)
    assert faces[:-1] == pytest.approx(2 + 3 * UNEVEN[1:-1], rel=1e-12)
    assert faces[-1] == line[-1]


@pytest.mark.parametrize("ratio", [-2, 0.01, 0.1, 0.25, 0.5, 1, 2, 2.5, 4, 50])
def test_limiters_follow_the_published_functions_on_equal_cells(ratio):
    def limiter(scheme):
        return 2 * (face_values([0.0, 1.0, 1 + ratio], [0, 1, 2, 3], scheme, 1e-9)[1] - 1)

    assert limiter("van-leer") == pytest.approx((ratio + abs(ratio)) / (1 + abs(ratio)), abs=1e-8)
    assert limiter("koren") == pytest.approx(max(0, min(2 * ratio, (1 + 2 * ratio) / 3, 2)), rel=0.1, abs=1e-8)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0.1, 10)), min_size=2, max_size=8))
def test_a_limited_face_lies_between_its_two_cells(cells):
    values, widths = np.array(cells).T
    for scheme in ("van-leer", "koren"):
        faces = np.array(face_values(values, np.cumsum([0, *widths]), scheme, 1e-12, inlet=0.0))[:-1]
        assert (np.abs(faces - (values[:-1] + values[1:]) / 2) <= np.abs(np.diff(values)) / 2 + 1e-9).all()


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_derivatives_are_finite_on_flat_and_empty_profiles(scheme, level):
    m = ConcreteModel()
    m.u = Var(range(8), initialize=level)
    cells = list(m.u.values())
    face = face_values(cells, UNEVEN, scheme, 1e-6)[3]
    gradient = differentiate(face, wrt_list=cells, mode=Modes.reverse_symbolic)
    assert value(face) == level
    assert sum(map(value, gradient)) == pytest.approx(1)
    assert np.isfinite(differentiate(gradient[3], wrt_list=cells, mode=Modes.reverse_numeric)).all()


def test_an_unknown_scheme_and_a_wrong_count_of_edges_are_refused():
    with pytest.raises(InputError, match=r'scheme: "weno" is unknown.*weno5'):
        face_values([1, 2], [0, 1, 2], "weno", 1e-9)
    with pytest.raises(InputError, match="2 edges for 2 cells; give one more"):
        face_values([1, 2], [0, 1], "koren", 1e-9)
