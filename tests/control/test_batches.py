"""A shrinking horizon, final terms and a free final time, on problems that can be solved by hand."""

from math import exp, log, nan

import numpy as np
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import ConcreteModel, Constraint, Expression, Var, sqrt

import pyocryst as pc
from pyocryst.networks.network import Dense, Network
from pyocryst.solvers.optimization.nlp import Nlp
from pyocryst.surrogates.surrogate import Signal

FORMS = {
    "radau": {},
    "legendre": {"transcription": "legendre", "elements": 2},
    "multiple-shooting": {"transcription": "multiple-shooting", "accuracy": 1e-5},
    "single-shooting": {"transcription": "single-shooting", "accuracy": 1e-5},
    "secant": {"transcription": "single-shooting", "hessian": "secant", "accuracy": 1e-5},
    "sqp": {"solver": "pyocryst.sqp"},
    "rti": {"solver": "pyocryst.rti"},
    "advanced-step": {"advanced_step": True},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
EFFORT = {"u": pc.Track(0, 1)}


def tank(leak=0.0, end=None):
    """x' = gain·u − leak·x over 4 units of time, and y = x + u."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.u, m.gain = Var(m.t), Var(m.t, initialize=0.0), Var(m.t, initialize=1.0)
    m.dx = DerivativeVar(m.x)
    m.balance = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.gain[t] * m.u[t] - leak * m.x[t])
    m.y = Expression(m.t, rule=lambda m, t: m.x[t] + m.u[t])
    m.room = Expression(m.t, rule=lambda m, t: 1 - m.x[t] / 2)
    if end is not None:
        m.end = Constraint(expr=m.x[4] == end)
    m.x[0].fix(0.0)
    return pc.System(m, [m.u, m.gain])


def batch(goal, system=None, plant=None, known=None, uncertain=(), **settings):
    system, chosen = system or tank(), pc.Settings(**{"sample_time": 1, "horizon": "to-end", **settings})
    controller = pc.Controller(system, goal, chosen, known, uncertain)
    return pc.ClosedLoop(pc.Plant(system, chosen.sample_time, plant or known), controller)


def reaching(level, time=None, u=None, **terms):
    return pc.Goal({"u": u or pc.Input(-2, 2)}, final=pc.Final(limits={"x": pc.Limit(min=level)}, time=time), **terms)


def moves(result):
    return [move["u"] for move in result.moves]


@every_form
def test_the_least_effort_to_a_final_limit_is_spread_evenly(form):
    result = batch(reaching(1, track=EFFORT), **form).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=1e-4)
    assert result.cost == pytest.approx(0.25, abs=1e-4)
    assert result.final_limits_met == {"x": True} and not result.failed_steps


@every_form
def test_final_terms_count_once_and_see_the_last_input(form):
    """The cost is Σu² + (y − 4)² − x, a quadratic in the four moves."""
    final = pc.Final({"y": pc.Track(4, 1)}, rewards={"x": pc.Reward(1)})
    reach = np.array([1, 1, 1, 2])
    best = np.linalg.solve(np.eye(4) + np.outer(reach, reach), 4 * reach + 0.5)
    result = batch(pc.Goal({"u": pc.Input(-2, 2)}, EFFORT, final=final), **form).run()
    assert moves(result) == pytest.approx(best, abs=1e-4)
    assert result.final_cost == pytest.approx((reach @ best - 4) ** 2 - best.sum(), abs=1e-4)
    assert result.cost == pytest.approx(best @ best + result.final_cost, abs=1e-4)


def test_the_horizon_shrinks_without_compiling_and_the_models_end_constraint_stays_put(monkeypatch):
    loop = batch(pc.Goal({"u": pc.Input(-2, 2)}, EFFORT), tank(end=1))
    monkeypatch.setattr(Nlp, "__init__", lambda *_, **__: pytest.fail("compiled again"))
    for k in range(4):
        assert not loop.finished and loop.step().batch_end == 4
        assert list(loop.controller.prediction().time) == list(range(k + 1, 5))
    assert loop.plant.measurement["x"] == pytest.approx(1, abs=1e-6)


def test_a_step_past_the_end_is_refused_and_a_new_batch_is_not():
    loop = batch(reaching(1, track=EFFORT))
    with pytest.raises(pc.InputError, match="the batch ended at time 4, after 4 steps"):
        loop.run(5)
    assert loop.finished and loop.controller.finished and len(loop.result().moves) == 4
    with pytest.raises(pc.InputError, match="the batch ended at time 4"):
        loop.controller.step({"x": 1})
    assert loop.controller.step({"x": 0, "time": 0})["u"] == pytest.approx(0.25, abs=1e-5)


def test_final_terms_wait_for_the_end_of_a_batch_but_recede_with_a_horizon():
    goal = pc.Goal({"u": pc.Input(-2, 2)}, EFFORT, final=pc.Final(limits={"x": pc.Limit(min=1)}))
    assert batch(goal).run(2).final_cost is None
    receding = batch(goal, horizon=4).run(2)
    assert moves(receding) == pytest.approx([1 / 4, 3 / 16], abs=1e-5)
    assert receding.final_limits_met == {"x": False}
    assert moves(batch(goal, horizon=2, duration=3).run()) == pytest.approx([1 / 2, 1 / 4, 1 / 4], abs=1e-5)


@pytest.mark.parametrize("transcription", ["radau", "single-shooting"])
def test_a_duration_between_samples_cuts_the_last_one_short(transcription):
    known = {"gain": pc.Ramp([(0, 1), (4, 5)])}
    result = batch(reaching(1, track=EFFORT), known=known, duration=2.5, transcription=transcription).run()
    gains, lengths = np.array([1.5, 2.5, 3.25]), np.array([1, 1, 0.5])
    assert list(result.trajectory.time) == [0, 1, 2, 2.5]
    assert moves(result) == pytest.approx(gains / (lengths @ gains**2), abs=1e-5)
    assert result.cost == pytest.approx(1 / (lengths @ gains**2), abs=1e-5)


def test_blocked_moves_and_limits_after_the_end_do_not_disturb_a_batch():
    late = {"x": pc.Limit(max=pc.Schedule([(0, 5), (4.2, -1)]))}
    goal = reaching(1, u=pc.Input(pc.Schedule([(0, 0), (4, 1)]), 2), track=EFFORT, limits=late)
    result = batch(goal, move_blocks=[1, 2, 1]).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=1e-4) and not result.failed_steps


@every_form
def test_a_final_limit_out_of_reach_gets_full_effort_and_says_so(form):
    loop = batch(
        reaching(3, u=pc.Input(0, 1), track=EFFORT), plant={"gain": pc.Schedule([(0, 1), (0.5, 0.25)])}, **form
    )
    result = loop.run()
    assert [move.ok for move in result.moves] == [True, False, False, False]
    assert moves(result) == pytest.approx([0.75, 1, 1, 1], abs=1e-4)
    assert result.moves[-1].out_of_reach == pytest.approx({"x": 3 - 0.75 * 0.625 - 0.75}, abs=1e-3)
    assert "final limit out of reach: the best plan misses x by 1.78" in result.moves[-1].status
    assert result.final_limits_met == {"x": False}


def test_a_hard_final_limit_holds_against_any_cost_and_a_soft_one_gives_way():
    result = batch(reaching(1, track={"u": pc.Track(0, 1e-4)})).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=1e-5) and not result.failed_steps
    soft = pc.Final(limits={"x": pc.Limit(min=1, penalty=0.2)})
    result = batch(pc.Goal({"u": pc.Input(-2, 2)}, EFFORT, final=soft)).run()
    assert moves(result) == pytest.approx([0.1] * 4, abs=1e-4)
    assert result.final_limits_met == {"x": False} and not result.failed_steps


def test_a_lost_measurement_leaves_the_plan_and_the_end_as_they_are():
    controller = batch(reaching(1.5, pc.FinalTime(price=1), pc.Input(0, 1))).controller
    assert controller.step({"x": 0}).batch_end == pytest.approx(1.5, abs=1e-5)
    move = controller.step({"x": nan})
    assert (move.ok, controller.finished) == (False, True)
    assert (move["u"], move.batch_end) == pytest.approx((1, 1.5), abs=1e-5)


@pytest.mark.parametrize("form", [form for name, form in FORMS.items() if name != "rti"], ids=str)
def test_the_minimum_time_to_fill_a_leaking_tank(form):
    """At full flow x = 2·(1 − exp(−t/2)), which reaches 1.5 at t = 2·ln 4."""
    goal = reaching(1.5, pc.FinalTime(max=8, price=1), pc.Input(0, 1))
    result = batch(goal, tank(leak=0.5), sample_time=0.5, degree=3, **form).run(16)
    assert result.trajectory.time.iloc[-1] == pytest.approx(2 * log(4), abs=1e-3)
    assert result.cost == pytest.approx(2 * log(4), abs=1e-3)
    assert result.moves[0].batch_end == pytest.approx(2 * log(4), abs=1e-3)
    assert result.final_limits_met == {"x": True} and not result.failed_steps


def test_the_minimum_time_from_rest_to_rest_is_bang_bang():
    """With |x''| ≤ 1, a distance d takes 2·√d."""
    m = ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 6))
    m.x, m.v, m.u = Var(m.t), Var(m.t), Var(m.t, initialize=0.0)
    m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
    m.moving = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    m.pushed = Constraint(m.t, rule=lambda m, t: m.dv[t] == m.u[t])
    m.x[0].fix(0)
    m.v[0].fix(0)
    final = pc.Final(limits={"x": pc.Limit(2.25, 2.25), "v": pc.Limit(0, 0)}, time=pc.FinalTime(price=1))
    result = batch(pc.Goal({"u": pc.Input(-1, 1)}, final=final), pc.System(m, [m.u]), sample_time=0.5).run()
    assert result.trajectory.time.iloc[-1] == pytest.approx(2 * sqrt(2.25), abs=1e-3)
    assert moves(result) == pytest.approx([1, 1, 1, -1, -1, -1], abs=1e-3)
    assert result.final_limits_met == {"x": True, "v": True}


@pytest.mark.parametrize(
    ("time", "duration"),
    [(pc.FinalTime(price=0.16), 2.5), (pc.FinalTime(3.2, price=0.16), 3.2), (pc.FinalTime(max=1.7, price=0.16), 1.7)],
)
def test_a_price_on_time_is_weighed_against_effort_within_the_bounds(time, duration):
    """The cost is 1/T + price·T, which is least at T = 1/√price."""
    result = batch(reaching(1, time, track=EFFORT)).run()
    assert result.trajectory.time.iloc[-1] == pytest.approx(duration, abs=1e-3)
    assert result.cost == pytest.approx(1 / duration + 0.16 * duration, abs=1e-4)


def test_a_free_end_moves_when_the_plant_slows_down():
    goal = reaching(2, pc.FinalTime(max=12, price=1), pc.Input(0, 1))
    result = batch(goal, plant={"gain": pc.Schedule([(0, 1), (1, 0.16)])}).run()
    assert [move.batch_end for move in result.moves] == pytest.approx([2, 2] + [7.25] * 6, abs=1e-3)


def test_a_batch_on_a_slow_plant_goes_on_until_it_is_done():
    goal = reaching(1.5, pc.FinalTime(price=1), pc.Input(0, 1))
    controller = batch(goal).controller
    slow = tank(leak=0.2)
    result = pc.ClosedLoop(pc.Plant(slow, 1), controller).run()
    assert result.final_limits_met == {"x": True} and not result.failed_steps
    assert result.cost == pytest.approx(-5 * log(1 - 0.2 * 1.5), abs=1e-3)


@pytest.mark.parametrize(
    ("limit", "level"), [(pc.Limit(min=1.4), 1.4), (pc.Limit(max=-1.4), -1.4), (pc.Limit(1.4, 1.4), 1.4)]
)
def test_a_plant_of_half_the_speed_needs_one_more_step_and_the_next_batch_is_planned_afresh(limit, level):
    goal = pc.Goal({"u": pc.Input(-1, 1)}, final=pc.Final(limits={"x": limit}, time=pc.FinalTime(price=1)))
    controller, slow = batch(goal).controller, tank()
    for t in slow.model.t:
        slow.model.balance[t].set_value(slow.model.dx[t] == slow.model.gain[t] * slow.model.u[t] / 2)
    slow = pc.System(slow.model, [slow.model.u, slow.model.gain])
    result = pc.ClosedLoop(pc.Plant(slow, 1.0), controller).run()
    assert result.final_limits_met == {"x": True} and not result.failed_steps
    assert len(result.moves) == 3 and result.cost == pytest.approx(2.8, abs=1e-3)
    assert controller.step({"time": 0, "x": 0}).batch_end == pytest.approx(abs(level), abs=1e-4)


@pytest.mark.parametrize("two_sided", [False, True])
def test_a_fixed_batch_aims_beyond_its_limit_if_the_plant_keeps_falling_short(two_sided):
    leaking, limit = tank(), pc.Limit(min=1, max=1.02 if two_sided else None)
    for t in leaking.model.t:
        leaking.model.balance[t].set_value(leaking.model.dx[t] == leaking.model.u[t] * leaking.model.gain[t] - 0.1)
    plant = pc.Plant(pc.System(leaking.model, [leaking.model.u, leaking.model.gain]), 0.5)
    goal = pc.Goal({"u": pc.Input(-5, 5)}, EFFORT, final=pc.Final(limits={"x": limit}))
    result = pc.ClosedLoop(plant, batch(goal, sample_time=0.5).controller).run()
    assert result.trajectory.x.iloc[-1] == pytest.approx(1.0 if two_sided else 1.05, abs=1e-5)  # it loses 0.05 a sample
    assert result.final_limits_met == {"x": True} and not result.failed_steps


def test_a_tree_meets_the_final_limit_in_its_worst_scenario():
    result = batch(reaching(1, track=EFFORT), plant={"gain": 0.8}, uncertain={"gain": [0.8, 1.2]}).run()
    assert result.trajectory.x.iloc[-1] == pytest.approx(1, abs=1e-5)
    free = reaching(1.5, pc.FinalTime(price=1), pc.Input(0, 1))
    loop = batch(free, plant={"gain": 0.6}, uncertain={"gain": [0.6]}, robust_horizon=2, sample_time=0.4)
    result = loop.run()
    assert result.trajectory.time.iloc[-1] == pytest.approx(2.5, abs=1e-3) and result.final_limits_met == {"x": True}


@pytest.mark.parametrize("transcription", ["radau", "single-shooting"])
def test_a_limit_follows_another_signal(transcription):
    """u ≤ 1 − x/2 at the end of each sample, where x has risen by u."""
    goal = pc.Goal(
        {"u": pc.Input(0, 2)}, limits={"u": pc.Limit(max="room")}, final=pc.Final(rewards={"x": pc.Reward(1)})
    )
    result = batch(goal, transcription=transcription).run()
    assert moves(result) == pytest.approx([(2 / 3) ** k for k in range(1, 5)], abs=1e-5)
    assert result.violation_percent < 1e-4


def test_pi_is_scored_by_the_final_terms_too():
    goal = pc.Goal({"u": pc.Input(0, 1)}, final=pc.Final(rewards={"x": pc.Reward(1)}, time=pc.FinalTime(price=2)))
    pi = pc.PI(goal, {"u": pc.Loop("x", 10, setpoint=5)}, 1)
    assert pc.ClosedLoop(pc.Plant(tank(leak=1), 1), pi).run(3).cost == pytest.approx(6 - (1 - exp(-3)))


@pytest.mark.parametrize(
    ("time", "settings", "message"),
    [
        (None, {"horizon": "to-the-end"}, 'horizon: .*did you mean "to-end"'),
        (None, {"terminal_target": True}, "terminal_target: a batch has no steady state"),
        (None, {"duration": 1e5}, "horizon: the batch has 100,000 samples"),
        (pc.FinalTime(), {"horizon": 2}, "final.time: .* needs the whole batch in view"),
        (pc.FinalTime(max=5), {"duration": 3}, "final.time.max: 5 exceeds the duration"),
        (pc.FinalTime(5), {}, "final.time.min: 5 exceeds the duration"),
    ],
)
def test_what_cannot_be_a_batch_is_refused_by_name(time, settings, message):
    with pytest.raises(pc.InputError, match=message):
        batch(reaching(1, time), **settings)


@pytest.mark.parametrize("form", [{}, {"transcription": "legendre"}, {"advanced_step": True}], ids=str)
@pytest.mark.filterwarnings("ignore:the collocation is too coarse")
def test_coarse_collocation_still_ends_on_the_limit(form):
    """One point in a sample is far too few for this leak."""
    result = batch(reaching(0.5, track=EFFORT), tank(leak=2), degree=1, **form).run()
    assert result.trajectory.x.iloc[-1] == pytest.approx(0.5, abs=2e-5) and not result.failed_steps


def test_a_rising_limit_of_the_model_stops_rising_at_the_end():
    m = tank().model
    m.rising = Constraint(m.t, rule=lambda m, t: m.x[t] >= t / 4)
    result = batch(pc.Goal({"u": pc.Input(-2, 2)}, EFFORT), pc.System(m, [m.u, m.gain])).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=1e-3) and not result.failed_steps


@pytest.mark.parametrize("form", [{}, {"network": "full-space"}, {"solver": "pyocryst.rti"}], ids=str)
def test_a_surrogate_runs_a_batch(form):
    """The network is the tank itself, y⁺ = y + u."""
    u, y = Signal("u", None, -2.0, 2.0, 0.0, 1.0), Signal("x", None, -3.0, 3.0, 0.0, 1.0)
    network = Network(2, (Dense(0, np.ones((2, 1)), np.zeros(1)),), {"next": 1})
    surrogate = pc.Surrogate("narx", (u,), (y,), 1.0, 0, 0, network)
    settings = pc.Settings(sample_time=1, horizon="to-end", duration=4, **form)
    controller = pc.Controller(surrogate, reaching(1, track=EFFORT), settings)
    result = pc.ClosedLoop(pc.Plant(tank(), 1), controller).run()
    assert moves(result) == pytest.approx([0.25] * 4, abs=1e-4) and result.final_limits_met == {"x": True}
    with pytest.raises(pc.InputError, match=r"final\.time: a surrogate takes only whole samples"):
        pc.Controller(surrogate, reaching(1, pc.FinalTime()), pc.Settings(sample_time=1, horizon="to-end", duration=4))


def test_an_estimator_lets_a_slow_plant_meet_the_limit():
    system, sensors = tank(), pc.Sensors({"x": pc.Sensor(noise=1e-7)}, 1)
    system.model.u[0].value = 0.25
    estimator = pc.ExtendedKalmanFilter(system, sensors, {"gain": pc.Unknown(std=0.3)})
    controller = batch(reaching(1, track=EFFORT), system).controller
    result = pc.ClosedLoop(pc.Plant(system, 1, {"gain": 0.8}), controller, sensors, estimator).run()
    assert moves(result) == pytest.approx([0.25] + [1 / 3] * 3, abs=1e-3) and result.final_limits_met == {"x": True}
