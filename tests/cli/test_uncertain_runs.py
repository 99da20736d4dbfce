import json

import pandas as pd
import pytest


def test_a_measured_run_records_its_readings_and_can_be_repeated(cli):
    plant = ["--plant", "material.parameters.kg=4.7e-5"]
    run = cli("control", "measured-msmpr", *plant, settings=["run.steps=8", "control.horizon=5"], out="first")
    frame = run.frame
    assert run.status == 0 and "estimated kg" in run.out
    assert frame["measured_L43"].notna().tolist() == [k in (2, 5) for k in range(9)]
    assert (frame["measured_T_1"] - frame["T_1"]).abs().max() == pytest.approx(0.04, abs=0.035)
    assert run.summary["estimates"]["kg"]["value"] == frame["estimated_kg"][7]
    assert cli("control", "first/case.toml", *plant, out="again").frame["L43"].equals(frame["L43"])


def test_a_campaign_writes_its_runs_and_their_envelope(cli, tmp_path):
    options = ["--plants", "3", "--vary", "coolant.temperature=[282, 288]", "--out", "many"]
    run = cli("campaign", "measured-msmpr", *options, settings=["run.steps=3", "control.type=pi"])
    runs, summary = pd.read_csv("many/runs.csv"), json.loads((tmp_path / "many" / "summary.json").read_text())
    assert run.status == 0 and runs["coolant.temperature"].between(282, 288).all() and len(runs) == 3
    assert summary["cost"]["mean"] == pytest.approx(runs["cost"].mean())
    assert (tmp_path / "many" / "envelope.png").read_bytes().startswith(b"\x89PNG")


def test_an_oversized_tree_is_refused_with_its_size(cli):
    run = cli(
        "control",
        "two-stage-msmpr",
        settings=['control.uncertain."coolant.temperature"=[282,288]', "control.robust_horizon=9"],
    )
    assert run.status == 2 and "19,683 paths" in run.err
