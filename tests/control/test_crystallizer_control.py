import pytest

import pyocryst as pc
from studies import variations


def test_shipped_case_follows_the_papers_strategy_at_do_mpcs_cost():
    case = pc.load_case("two-stage-msmpr")
    result = pc.ClosedLoop(case.plant(), case.controller()).run(case.steps)
    assert result.cost == pytest.approx(388.1, abs=0.1)
    assert result.violation_percent <= 0.01
    assert result.failed_steps == 0
    frame, end = result.trajectory, result.trajectory.iloc[-1]
    assert frame["F_feed"][3:20].tolist() == pytest.approx([2e-5] * 17, rel=1e-3)
    assert (frame["L43"] > 784e-6).idxmax() == 27
    assert [end["L43"], end["F_feed"]] == pytest.approx([796.8e-6, 3.46e-5], rel=1e-3)
    assert [end["supersaturation_1"], end["supersaturation_2"]] == pytest.approx([0.03, 0.03], rel=1e-3)


@pytest.mark.parametrize("seed", [100, 107, 113])
def test_variations_need_no_tuning(seed):
    result = variations.run(seed, steps=6, horizon=10)
    assert result.failed_steps == 0
    assert result.trajectory["L43"].iloc[-1] > 1.5 * result.trajectory["L43"].iloc[0]


def test_d50_is_tracked_with_finite_volumes():
    method = {"pbe.method": "finite-volume", "pbe.scheme": "upwind", "pbe.classes": 16, "run.sample_time": 1200}
    goal = {"control.track": {"d50": {"setpoint": 550e-6, "scale": 100e-6}}, "control.horizon": 15}
    case = pc.load_case("single-stage-msmpr", {**method, **goal})
    plant = case.plant()
    assert pc.ClosedLoop(plant, case.controller()).run(20).failed_steps == 0
    assert case.distribution(plant).quantile(0.5) == pytest.approx(550e-6, rel=0.02)


@pytest.mark.parametrize("setting", [{"control.transcription": "legendre"}, {"control.horizon": 20}])
def test_the_first_step_does_not_leave_the_first_stage_idle(setting):
    case = pc.load_case("two-stage-msmpr", setting)
    assert case.controller().step(case.plant().measurement)["F_jacket_1"] > 1e-5
