"""The plant under ramps and curves, against exact solutions and SciPy."""

import math

import numpy as np
import pyomo.environ as pe
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx
from scipy.integrate import quad

from pyocryst import Curve, InputError, Plant, Ramp, Schedule, System


def lag(implicit=False):
    """dx/dt = u + v − x from zero, with the output y = 2u."""
    m = pe.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.y, m.u, m.v = (pe.Var(m.t, initialize=0) for _ in range(4))
    m.dx = DerivativeVar(m.x)
    m.balance = pe.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.y[t] / 2 + m.v[t] - m.x[t])
    shape = (lambda y: y + y**3) if implicit else (lambda y: y)
    m.double = pe.Constraint(m.t, rule=lambda m, t: shape(m.y[t]) == shape(2 * m.u[t]))
    m.x[0].fix(0)
    return System(m, [m.u, m.v])


def exact(forcing, end, corners=()):
    return quad(lambda t: math.exp(t - end) * forcing(t), 0, end, points=corners, epsabs=1e-12, limit=200)[0]


PROFILES = {
    "ramp": (Ramp([(0.3, 1), (1.7, 3), (2.2, 0.5)]), lambda t: np.interp(t, [0.3, 1.7, 2.2], [1, 3, 0.5])),
    "sine": (Curve("2 + sin(k * t)", {"k": 9}), lambda t: 2 + math.sin(9 * t)),
    "corner": (Curve("max(1, t - 0.7)"), lambda t: max(1, t - 0.7)),
    "pulse": (Curve("1 + 9 * step(t - 2.2) * step(2.25 - t)"), lambda t: 1 + 9 * (2.2 <= t <= 2.25)),
    "jump at a sample": (Curve("1 + step(t - 1)"), lambda t: 1 + (t >= 1)),
    "function": (Curve(math.sqrt), math.sqrt),
}


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("name", PROFILES)
def test_the_result_does_not_depend_on_the_sample_time(name, implicit):
    (profile, function), system = PROFILES[name], lag(implicit)
    for steps in (1, 12):
        frame = Plant(system, 3 / steps, {"u": profile}).run(steps)
        assert frame["x"].iloc[-1] == approx(exact(function, 3, [0.3, 1, 1.7, 2.2, 2.25]), rel=2e-7)
        assert frame["u"].tolist() == approx(list(map(function, frame["time"])), rel=1e-14)
        assert frame["y"].iloc[-1] == approx(2 * function(3), rel=1e-7)


def test_schedules_and_plain_functions_beside_a_ramp_keep_their_meaning():
    ramp = Ramp([(0, 0), (1.5, 3)])
    for other, meant in ((Schedule([(0, 0), (0.5, 1)]), lambda t: t > 0.5), (lambda t: t, math.floor)):
        plant = Plant(lag(), 1, {"u": ramp, "v": other})
        ahead = plant.preview({}, 3)["x"]
        wanted = exact(lambda t, meant=meant: min(2 * t, 3) + meant(t), 3, [0.5, 1, 1.5, 2])
        assert [ahead, plant.run(3)["x"].iloc[-1]] == approx([wanted] * 2, rel=1e-7)


def test_a_move_holds_in_place_of_a_ramp():
    plant = Plant(lag(), 1, {"u": Ramp([(0, 0), (2, 2)])})
    assert plant.step({"u": 5})["x"] == approx(5 * (1 - math.exp(-1)))
    assert plant.to_frame()["u"].tolist() == [5, 5]
    assert plant.step()["u"] == 2
    assert plant.to_frame()["u"].tolist() == [5, 1, 2]


def test_a_curve_without_a_value_is_refused_and_the_plant_stays():
    plant = Plant(lag(), 1, {"u": Curve("log(abs(t - 0.5) - 0.1)")})
    with pytest.raises(InputError, match=r'input "u" is nan at time 0\.4'):
        plant.step()
    assert plant.steps == 0
