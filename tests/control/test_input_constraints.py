"""Input bounds that follow a schedule, and relations between inputs."""

from math import nan

import numpy as np
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, Constraint, Var

import pyocryst as pc

TRANSCRIPTIONS = ["radau", "legendre", "multiple-shooting", "single-shooting"]
FAR = {"x": pc.Track(50, 10)}
"""A setpoint that keeps the inputs at their bounds."""


def blend(relation=None):
    """x' = u + 2w + d − x."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.u, m.w, m.d = (Var(m.t, initialize=0.0) for _ in range(4))
    m.dx = DerivativeVar(m.x)
    m.balance = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + 2 * m.w[t] + m.d[t] - m.x[t])
    if relation:
        m.shares = Constraint(m.t, rule=relation)
    m.x[0].fix(0.0)
    return pc.System(m, [m.u, m.w, m.d])


def closed(goal, system=None, disturbances=None, uncertain=(), **settings):
    system, chosen = system or blend(), pc.Settings(**{"sample_time": 1, "horizon": 4, **settings})
    return pc.ClosedLoop(
        pc.Plant(system, 1, disturbances), pc.Controller(system, goal, chosen, disturbances, uncertain)
    )


def applied(loop, steps, name="u"):
    result = loop.run(steps)
    assert not result.failed_steps
    return [move[name] for move in result.moves]


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_the_plan_and_the_moves_keep_a_scheduled_bound(transcription):
    loop = closed(pc.Goal({"u": pc.Input(0, pc.Schedule([(0, 1), (2, 0.1)]))}, FAR), transcription=transcription)
    loop.step()
    assert list(loop.controller.prediction().u) == pytest.approx([1, 1, 0.1, 0.1], abs=1e-5)
    assert applied(loop, 2) == pytest.approx([1, 1, 0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        (pc.Schedule([(0, 1), (1.2, 0.3), (1.4, 2)]), [1, 0.3, 2]),
        (pc.Ramp([(0, 1), (1.5, 0.25), (3, 1)]), [0.5, 0.25, 0.5]),
        (pc.Curve("0.2 + (t - 1.5)**2"), [0.45, 0.2, 0.45]),
        (lambda t: 1 + t, [1, 2, 3]),
    ],
)
def test_a_held_move_keeps_its_bound_through_the_sample(bound, expected):
    goal = pc.Goal({"u": pc.Input(0, bound)}, FAR)
    assert applied(closed(goal), 3) == pytest.approx(expected, abs=1e-5)
    pi = pc.PI(goal, {"u": pc.Loop("x", gain=10)}, 1)
    assert applied(pc.ClosedLoop(pc.Plant(blend(), 1), pi), 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [0.3, 0.6, 0.7, 0.4, 0.1]),
        ({"uncertain": {"d": [0.5]}}, [0.3, 0.6, 0.7, 0.4, 0.1]),
        ({"preview": False}, [0.3, 0.6, 0.9, 1, 0.1]),
    ],
)
def test_a_rate_limited_input_leaves_in_time_or_else_jumps(settings, expected):
    goal = pc.Goal({"u": pc.Input(0, pc.Schedule([(0, 1), (4, 0.1)]), max_move=0.3)}, FAR)
    assert applied(closed(goal, **settings), 5) == pytest.approx(expected, abs=1e-4)


def test_a_bound_beyond_the_rate_limit_is_approached_at_full_rate():
    goal = pc.Goal({"u": pc.Input(pc.Schedule([(0, 0), (2, 0.9)]), 1, max_move=0.2)}, {"x": pc.Track(0)})
    assert applied(closed(goal), 3) == pytest.approx([0.2, 0.4, 0.9], abs=1e-5)


def test_blocked_moves_and_the_target_keep_a_scheduled_bound():
    goal = pc.Goal({"u": pc.Input(0, pc.Schedule([(0, 1), (2, 0.1)]))}, FAR)
    loop = closed(goal, move_blocks=[1, 3])
    loop.step()
    assert list(loop.controller.prediction().u) == pytest.approx([1, 0.1, 0.1, 0.1], abs=1e-5)
    loop = closed(goal, terminal_target=True)
    loop.step()
    assert loop.controller.model.target["x"].value == pytest.approx(0.1, abs=1e-5)


def test_a_limit_on_an_input_starts_with_its_own_sample():
    limits = {"u": pc.Limit(max=pc.Schedule([(0, 1), (2, 0.1)]))}
    loop = closed(pc.Goal({"u": pc.Input(-1, 1)}, FAR, limits=limits))
    assert applied(loop, 3) == pytest.approx([1, 1, 0.1], abs=1e-3)
    assert loop.result().violation_percent < 1e-4


def test_bounds_that_cross_are_refused_with_their_time():
    with pytest.raises(pc.InputError, match="min: 2 is above max"):
        pc.Input(pc.Schedule([(0, 0), (5, 2)]), 1)
    with pytest.raises(pc.InputError, match=r"inputs\.u\.min: .* at time 2"):
        closed(pc.Goal({"u": pc.Input(lambda t: t, 1.5)}, FAR)).step()


BOTH = {"u": pc.Input(0, 1), "w": pc.Input(0, 0.8)}


@pytest.mark.parametrize("settings", [*({"transcription": x} for x in TRANSCRIPTIONS), {"uncertain": {"d": [0.5]}}])
@pytest.mark.parametrize("in_model", [True, False])
def test_a_fixed_total_goes_to_the_stronger_input(in_model, settings):
    system = blend((lambda m, t: m.u[t] + m.w[t] == 1) if in_model else None)
    loop = closed(pc.Goal(BOTH, FAR, relations={} if in_model else {"total": "u + w = 1"}), system, **settings)
    assert dict(loop.step()) == pytest.approx({"u": 0.2, "w": 0.8}, abs=1e-5)
    assert np.allclose(loop.controller.prediction()[["u", "w"]], [0.2, 0.8], atol=1e-4)


@pytest.mark.parametrize("in_model", [True, False])
def test_a_relation_follows_the_time_and_a_disturbance(in_model):
    system = blend((lambda m, t: m.u[t] + m.w[t] == m.d[t] + 0.1 * t) if in_model else None)
    goal = pc.Goal(BOTH, FAR, relations={} if in_model else {"total": "u + w = d + 0.1 * t"})
    loop = closed(goal, system, {"d": pc.Schedule([(0, 0.5), (2, 1.2)])})
    assert applied(loop, 3, "w") == pytest.approx([0.5, 0.6, 0.8], abs=1e-4)
    assert loop.result().moves[-1]["u"] == pytest.approx(0.6, abs=1e-4)


@pytest.mark.parametrize(
    ("in_model", "written", "nearest"),
    [
        (lambda m, t: m.u[t] + m.w[t] == 1, {}, [0.5, 0.5]),
        (lambda m, t: (1, m.u[t] + 2 * m.w[t], 3), {}, [0.2, 0.4]),
        (None, {"circle": "(u - 1)**2 + (w - 1)**2 <= 0.5"}, [0.5, 0.5]),
        (None, {"total": "u + w = 1", "same": "2 = 2*u + 2*w", "ratio": "w >= 3 * u"}, [0.25, 0.75]),
    ],
)
def test_a_fallback_move_is_the_nearest_that_keeps_the_relations(in_model, written, nearest):
    goal = pc.Goal(dict.fromkeys("uw", pc.Input(0, 1, max_move=0.1)), FAR, relations=written)
    move = closed(goal, blend(in_model)).controller.step({"x": nan})
    assert not move.ok
    assert list(move.values()) == pytest.approx(nearest, abs=1e-6)


def test_a_fallback_move_keeps_a_bound_that_the_plan_did_not_see():
    controller = closed(pc.Goal({"u": pc.Input(0, pc.Schedule([(0, 1), (1, 0.1)]))}, FAR), preview=False).controller
    assert controller.step({"x": 0})["u"] == pytest.approx(1, abs=1e-5)
    assert controller.step({"x": nan})["u"] == 0.1


def test_a_relation_comes_before_the_rate_limits():
    goal = pc.Goal(dict.fromkeys("uw", pc.Input(0, 1, max_move=0.1)), FAR, relations={"total": "u + w = 1"})
    assert applied(closed(goal), 3, "w") == pytest.approx([0.5, 0.6, 0.7], abs=1e-4)


def test_pi_keeps_the_relations_of_the_plant():
    pi = pc.PI(pc.Goal(BOTH, {"x": pc.Track(1.5)}), {"u": pc.Loop("x", 0.2, 0.5)}, 1)
    last = pc.ClosedLoop(pc.Plant(blend(lambda m, t: m.u[t] == m.w[t]), 1), pi).run(60).moves[-1]
    assert dict(last) == pytest.approx({"u": 0.5, "w": 0.5}, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [("u + w", "is no relation"), ("u < w", "is no relation"), ("u = x", '"x" is no input'), ("d = 1", "no moved")],
)
def test_a_bad_relation_is_refused_by_name(text, message):
    with pytest.raises(pc.InputError, match=rf"relations\.mine: .*{message}"):
        closed(pc.Goal(BOTH, FAR, relations={"mine": text}))


@pytest.mark.parametrize("model", [None, "two-stage-msmpr-narx"])
def test_a_case_has_equal_jackets_and_a_feed_pump_that_is_throttled(model):
    overrides = {
        "control.horizon": 5,
        "control.relations.equal_jackets": "F_jacket_1 = F_jacket_2",
        "inputs.F_feed.min": [[0, "25 mL/s"], ["20 min", "15 mL/s"]],
        "inputs.F_feed.max": [[0, "60 mL/s"], ["20 min", "20 mL/s"]],
    }
    case = pc.load_case("two-stage-msmpr", overrides)
    result = pc.Case(case.to_dict()).loop(model).run(3)
    first, second, feed = (np.array([m[u] for m in result.moves]) for u in ("F_jacket_1", "F_jacket_2", "F_feed"))
    assert not result.failed_steps
    assert first == pytest.approx(second, abs=1e-13) and first.max() > 1e-6
    assert feed[:2].min() >= 24.99999e-6 and feed[2] <= 20.00001e-6
