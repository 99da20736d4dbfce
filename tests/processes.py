"""Models that have nothing to do with crystals: a linear tank with a known answer, and an exothermic reactor."""

from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, Constraint, Expression, Param, Var, exp

import pyocryst as pc


def tank():
    """x' = -x + u + d."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = Var(m.t), Var(m.t, initialize=0.0)
    m.d = Param(m.t, default=0.0, mutable=True)
    m.dx = DerivativeVar(m.x)
    m.balance = Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.x[t] + m.u[t] + m.d[t])
    m.x[0].fix(0.0)
    return pc.System(m, inputs=[m.u, m.d])


def reactor():
    """A first-order exothermic CSTR, in minutes, with an unstable steady state at 350 K."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 10))
    m.A, m.T, m.rate = Var(m.t, bounds=(0, None)), Var(m.t), Var(m.t)
    m.Tc = Var(m.t, initialize=300.0, bounds=(250, 350))
    m.k0 = Param(initialize=7.2e10, mutable=True)
    m.dA, m.dT = DerivativeVar(m.A), DerivativeVar(m.T)
    m.conversion = Expression(m.t, rule=lambda m, t: 1 - m.A[t])
    m.law = Constraint(m.t, rule=lambda m, t: m.rate[t] == m.k0 * exp(-8750 / m.T[t]) * m.A[t])
    m.mass = Constraint(m.t, rule=lambda m, t: m.dA[t] == 1 - m.A[t] - m.rate[t])
    m.heat = Constraint(m.t, rule=lambda m, t: m.dT[t] == 350 - m.T[t] + 209.2 * m.rate[t] + 2.092 * (m.Tc[t] - m.T[t]))
    m.A[0].fix(0.877)
    m.T[0].fix(324.5)
    return pc.System(m, inputs=[m.Tc])


def tank_loop(goal, disturbances=None, **chosen):
    system = tank()
    controller = pc.Controller(system, goal, pc.Settings(**{"sample_time": 0.5, "horizon": 8, **chosen}), disturbances)
    return pc.ClosedLoop(pc.Plant(system, 0.5, disturbances), controller)


def tracking(setpoint=1.0, limits=None, **u):
    term = pc.Input(**{"min": -2.0, "max": 2.0, "scale": 1.0, "move_weight": 0.1, **u})
    return pc.Goal({"u": term}, {"x": pc.Track(setpoint, 1.0)}, limits=limits or {})
