"""On random models and settings, the plant does what the controller planned, or there is a warning."""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pe
import pytest
from hypothesis import HealthCheck, event, example, given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.dae import ContinuousSet, DerivativeVar

import pyocryst as pc

EXAMPLES = int(os.environ.get("PYOCRYST_EXAMPLES", 20))
WAYS_TO_LIMIT = ["goal", "bound", "mutable bound", "constraint", "algebraic bound", "disturbance", "addition"]
SOLVERS = ["pyocryst.ipopt", "pyocryst.sqp", "pyocryst.rti", "external"]


@dataclass(frozen=True)
class Problem:
    """Two lags in series, from rest at zero. x follows the move and a disturbance, y follows x, and y <= `cap`.

    Holding u = −d is always feasible. The model has x and z in a `unit` that it gives no scaling factor for.
    """

    rates: tuple[float, float]
    unit: float
    cubic: float
    wave: float
    implicit: bool
    cap: float
    way: str
    setpoint: float
    max_move: float | None
    ramped: bool
    uncertain: bool

    def system(self):
        m = pe.ConcreteModel()
        m.t = ContinuousSet(bounds=(0, 1))
        m.x, m.y, m.z, m.u, m.d = (pe.Var(m.t, initialize=0.0) for _ in range(5))
        m.dx, m.dy = DerivativeVar(m.x), DerivativeVar(m.y)
        m.cap = pe.Param(initialize=self.cap, mutable=True)

        def first(m, t):
            speed = self.rates[0] * (1 + self.wave * pe.sin(t)) if self.wave else self.rates[0]
            x = m.x[t] * self.unit
            return m.dx[t] == speed * (m.u[t] + m.d[t] - x - self.cubic * x**3) / self.unit

        m.first = pe.Constraint(m.t, rule=first)
        m.second = pe.Constraint(m.t, rule=lambda m, t: m.dy[t] == self.rates[1] * (m.x[t] * self.unit - m.y[t]))
        m.sensor = pe.Constraint(m.t, rule=lambda m, t: self.reading(m.z[t] * self.unit) == self.reading(m.y[t]))
        m.x[0].fix(0), m.y[0].fix(0)
        if self.way in ("bound", "mutable bound"):
            m.y.setub(self.cap if self.way == "bound" else m.cap)
        elif self.way == "algebraic bound":
            m.z.setub(m.cap / self.unit)
        elif self.way == "constraint":
            m.limit = pe.Constraint(m.t, rule=lambda m, t: m.y[t] + m.z[t] * self.unit <= 2 * m.cap)
        elif self.way == "disturbance":
            m.limit = pe.Constraint(m.t, rule=lambda m, t: m.y[t] <= m.cap)
        return pc.System(m, [m.u, m.d, *[m.cap] * (self.way == "disturbance")])

    def reading(self, value):
        return value + value**3 / 10 if self.implicit else value

    def goal(self):
        limits = {"y": pc.Limit(max=self.cap, scale=1)} if self.way == "goal" else {}
        move = pc.Input(-2, 2, move_weight=0.1, max_move=self.max_move)
        return pc.Goal({"u": move}, {"y": pc.Track(self.setpoint, 1)}, limits=limits)

    def disturbances(self, sample_time):
        course = [(0, 0), (2 * sample_time, -0.3)]
        return {} if self.uncertain else {"d": pc.Ramp(course) if self.ramped else pc.Schedule(course)}


def among(*choices):
    return st.sampled_from(choices)


problems = st.builds(
    Problem,
    rates=st.tuples(among(0.3, 1.0, 2.0, 8.0), among(0.3, 1.0, 2.0, 30.0)),
    unit=among(1.0, 1e-7, 1e7),
    cubic=among(0.0, 0.5),
    wave=among(0.0, 0.5),
    implicit=among(False, False, False, True),
    cap=among(0.3, 0.6, 1.0),
    way=among(*WAYS_TO_LIMIT),
    setpoint=among(1.5, 0.5, -1.0),
    max_move=among(None, 0.7),
    ramped=st.booleans(),
    uncertain=among(False, False, False, True),
)


@st.composite
def choices(draw):
    chosen = {
        "sample_time": draw(among(0.3, 1.0)),
        "horizon": draw(st.integers(1, 5)),
        "transcription": draw(among("radau", "legendre", "multiple-shooting", "single-shooting")),
        "degree": draw(st.integers(1, 4)),
        "elements": draw(st.integers(1, 5)),
        "move_blocks": draw(st.none() | st.lists(st.integers(1, 3), min_size=1, max_size=3)),
        "solver": draw(among(*SOLVERS)),
    }
    if chosen["solver"] == "external":
        chosen |= {"solver": SolverFactory("pyocryst.ipopt"), "transcription": draw(among("radau", "legendre"))}
    if draw(among(False, False, True)):  # a batch, whose last sample is cut short
        chosen |= {"horizon": "to-end", "duration": (chosen["horizon"] + 1.5) * chosen["sample_time"]}
    return pc.Settings(**chosen)


def follow(system, sample_time, moves, disturbances, times):
    """y on the plant at these times, which are multiples of half a sample."""
    schedules = {"u": pc.Schedule([(k * sample_time, move) for k, move in enumerate(moves)]), **disturbances}
    rows = np.round(2 * times.to_numpy() / sample_time).astype(int)
    return pc.Plant(system, sample_time / 2, schedules).run(int(rows[-1]))["y"].to_numpy()[rows]


@settings(max_examples=EXAMPLES, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(problems, choices())
@example(  # a tiny state that rests at zero under the first guess
    Problem((0.3, 1.0), 1e7, 0.0, 0.0, False, 1.0, "bound", -1.0, 0.7, ramped=True, uncertain=True),
    pc.Settings(sample_time=0.3, horizon="to-end", duration=1.35, transcription="multiple-shooting", solver=SOLVERS[2]),
)
def test_the_plant_follows_the_plan_and_keeps_its_limits(problem, chosen):
    system, disturbances = problem.system(), problem.disturbances(chosen.sample_time)
    uncertain = {"d": [0.1]} if problem.uncertain else ()
    controller = pc.Controller(system, problem.goal(), chosen, disturbances, uncertain)
    if problem.way == "addition":
        samples = range(controller.settings.horizon)
        controller.model.cap = pe.Constraint(samples, rule=lambda _, k: controller.signal("y", k) <= problem.cap)
    # A rough collocation that passes its check is within 5% of y's range, which is at most 2.
    is_rough = "shooting" not in chosen.transcription and min(chosen.degree, chosen.elements) < 3
    tolerance = 0.1 if is_rough else 5e-3
    excess = tolerance if problem.way == "addition" else min(tolerance, 0.02)
    plant, past = pc.Plant(system, chosen.sample_time, disturbances), []
    for _ in range(2):  # a cold start and a warm one
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            move = controller.step(plant.measurement)
        if any("too coarse" in str(warning.message) for warning in caught):
            event("too coarse")
            time_constants_per_element = max(problem.rates) * chosen.sample_time / chosen.elements
            assert is_rough or time_constants_per_element > 5
            return
        if past and move.status.startswith("Infeasible"):  # a short horizon may end on the limit at speed
            event("infeasible")
            return
        assert move.ok, move.status
        prediction = controller.prediction()
        actual = follow(system, chosen.sample_time, [*past, *prediction["u"]], disturbances, prediction["time"])
        assert prediction["u"][0] == pytest.approx(move["u"], abs=1e-4)
        assert actual == pytest.approx(prediction["y"].to_numpy(), abs=tolerance)
        assert actual.max() <= problem.cap + excess
        assert np.abs(prediction["u"]).max() <= 2 + 1e-6
        assert np.abs(np.diff([0, *past, *prediction["u"]])).max() <= (problem.max_move or 4) + 1e-4
        past.append(move["u"])
        plant.step(move)
