from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from pyocryst import ComputationError, Plant

CASE = "two-stage-msmpr"
SHORT = ["run.steps=3", "control.horizon=4"]
FLAGS = ["failed", "beyond_training"]
OUTPUTS = ["c", "T", "T_jacket", "supersaturation", *(f"mu{k}" for k in range(6)), "L43", "CV"]
FLOWS = ["F_feed", "F_jacket_1", "F_jacket_2"]


def test_a_control_run_is_scored_as_defined_and_can_be_repeated_and_replayed(cli):
    schedules = [
        'control.track.L43.setpoint=[[0, "800 um"], ["20 min", "600 um"]]',
        "control.limits.T={ max = [[0, 322], [1200, 315]], penalty = 1e-3 }",
        'feed.temperature=[[0, "50 degC"], [900, "49 degC"]]',  # between two samples
        "coolant.temperature=[[0, 285], [600, 290]]",
    ]
    run = cli("control", CASE, settings=SHORT + schedules, out="first")
    frame, summary = run.frame, run.summary
    inputs = [*FLOWS, "T_feed", "T_coolant"]
    assert run.status == 0 and "cost" in run.out
    assert list(frame) == ["time", *inputs, *(n + end for end in ("", "_1", "_2") for n in OUTPUTS), *FLAGS]
    assert list(frame.time) == [0, 600, 1200, 1800]
    assert list(frame.T_coolant) == [285, 290, 290, 290]
    assert frame[inputs].iloc[-1].equals(frame[inputs].iloc[-2])
    assert (summary["failed_steps"], len(summary["step_seconds"])) == (0, 3) and "build_seconds" in summary

    after, moves = frame[1:], frame[FLOWS][:-1].to_numpy() / 1e-5
    cost = (((after.L43 - [800e-6, 600e-6, 600e-6]) / 100e-6) ** 2).sum() - (moves @ [0.05, 1e-4, 1e-4]).sum()
    cost += 0.1 * (np.diff(moves, axis=0, prepend=[[2, 0, 0]]) ** 2).sum()
    ratios = np.array([after.supersaturation_1 / 0.03, after.supersaturation_2 / 0.03, after["T"] / [322, 315, 315]])
    assert summary["cost"] == pytest.approx(cost, rel=1e-10)
    assert 0 < summary["violation_percent"] == pytest.approx(100 * np.maximum(ratios - 1, 0).mean(), rel=1e-8)

    assert_frame_equal(cli("control", "first/case.toml", out="again").frame, frame, check_exact=True)
    replay = cli("simulate", "first/case.toml", "--inputs", "first/trajectory.csv", out="replay")
    assert_frame_equal(replay.frame, frame.drop(columns=FLAGS), rtol=1e-9, atol=0)
    assert_frame_equal(cli("simulate", "replay/case.toml", out="third").frame, replay.frame, check_exact=True)
    refused = cli("simulate", CASE, "--inputs", "first/trajectory.csv", out="first")
    assert refused.status == 2 and "would replace this table" in refused.err


def test_plant_changes_the_plant_and_not_the_controller(cli):
    nominal = cli("control", CASE, settings=SHORT, out="out").frame
    slow = cli("control", CASE, "--plant", "material.parameters.kg=3e-5", settings=SHORT, out="out").frame
    assert slow[FLOWS].iloc[0].equals(nominal[FLOWS].iloc[0])
    assert slow.L43[1] - slow.L43[0] < 0.7 * (nominal.L43[1] - nominal.L43[0])
    assert "kg = 3e-05" in Path("out/plant.toml").read_text()
    assert "kg = 5.857e-05" in Path("out/case.toml").read_text()


def test_simulate_with_a_table_in_other_units_matches_the_independent_reference(cli):
    Path("u.csv").write_text("t (min);F_feed [L/min];F_jacket_1 (mL/s);F_jacket_2 (mL/s);note\n0;2,1;6;6;start\n")
    last = cli("simulate", CASE, "--inputs", "u.csv", settings=["run.steps=10"], out="out").frame.iloc[-1]
    assert list(last[["c", "T", "L43", "CV"]]) == pytest.approx([0.1718697, 315.8563, 452.7519e-6, 0.1530069], rel=1e-4)


def test_simulate_warns_of_inputs_out_of_range_or_after_the_end(cli):
    run = cli("simulate", CASE, settings=["run.steps=1", "inputs.F_feed=[[0, 1e-4], [9000, 2e-5]]"])
    assert "leaves its min and max" in run.err and "after the run ends" in run.err
    assert Path("results", CASE, "trajectory.csv").exists()


def test_a_plant_failure_keeps_the_steps_before_it(cli, monkeypatch):
    step = Plant.step

    def failing(plant, move=None):
        if plant.steps == 2:
            raise ComputationError("the plant failed")
        return step(plant, move)

    monkeypatch.setattr(Plant, "step", failing)
    run = cli("control", CASE, settings=SHORT, out="out")
    assert (run.status, run.summary["status"], len(run.frame), len(run.summary["step_seconds"])) == (1, "failed", 3, 2)


def test_a_rate_that_becomes_undefined_ends_a_simulation_with_its_finished_steps(cli):
    cooled = ["material.growth=1e-9 * log(T - 321)", "feed.temperature=[[0, 323], [1200, 290]]"]
    run = cli("simulate", CASE, settings=cooled, out="out")
    assert (run.status, run.summary["steps"]) == (1, 2) and "failed after time 1200" in run.err


def test_a_run_without_any_good_solve_is_flagged_and_fails(cli):
    run = cli("control", CASE, settings=[*SHORT, "control.solver_options.max_iter=0"], out="out")
    assert (run.status, run.summary["failed_steps"], list(run.frame.failed)) == (1, 3, [1, 1, 1, 0])


def test_init_writes_a_listed_case_and_never_overwrites(cli):
    assert CASE in cli("list").out
    assert cli("init", CASE).status == 0
    assert "# " in Path(f"{CASE}.toml").read_text()
    again = cli("init", CASE)
    assert again.status == 2 and "already exists" in again.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["two-stage-msmp"], f'did you mean "{CASE}"'),
        (["x" * 300], "no such file"),
        ([CASE, "--set", "steps"], "write KEY=VALUE"),
        ([CASE, "--set", "control.solver=no-such-solver"], f"{CASE}: control.solver: "),
        ([CASE, "--set", "control.solver="], "no such key to remove"),
        ([CASE, "--set", 'control.solver=""'], f"{CASE}: control.solver: "),
        ([CASE, "--set", "control.solver_options.tool=1"], f"{CASE}: control.solver_options.tool: "),
        ([CASE, "--set", "control.solver_options.tol=-1"], "control.solver_options.tol: "),
        ([CASE, "--set", "control.solver_options.linear_solver=mumsp"], "control.solver_options.linear_solver: "),
        ([CASE, "--plant", "run.steps=2"], "use --set"),
        ([CASE, "--plant", "crystallizer.U=2"], "with --plant: crystallizer.U: unknown key"),
        ([CASE, "--out", "file"], "it is a file"),
        ([CASE, "--out", "file/below"], "cannot write there"),
        ([CASE, "--out", "x" * 300], "cannot write there"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(cli, words, message):
    Path("file").touch()
    run = cli("control", *words, settings=SHORT)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
    assert list(Path().iterdir()) == [Path("file")]
