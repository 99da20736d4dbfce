"""Files as a release wrote them. They stand for users' files: never edit or regenerate one."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import pyocryst as pc

FILES = Path(__file__).with_name("format-1")


def holds(new, old):
    """Whether a document keeps every entry of an older one. A later release may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], entry) for key, entry in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-12, abs=0) if isinstance(old, float) else old)


def test_a_case_keeps_its_meaning():
    resolved = tomllib.loads((FILES / "run" / "case.toml").read_text("utf-8"))
    assert holds(pc.load_case(FILES / "case.toml").to_dict(), resolved)
    assert not holds(pc.load_case(FILES / "case.toml", ["crystallizer.UA=501"]).to_dict(), resolved)


def test_a_result_folder_opens_whole_and_its_case_repeats_the_run():
    stored = pc.load_results(FILES / "run")
    assert stored.summary["steps"] == 4 and stored.summary["estimates"]["crystallizer.UA"]["value"] > 0
    assert stored.plant.material.parameters["kg"] == 5e-5 and list(stored.goal.track) == ["d50"]
    again = pc.Run(stored.case, control=True, plant=stored.plant).finish()
    same = stored.trajectory.columns.drop("estimator_seconds")
    pd.testing.assert_frame_equal(again.trajectory[same], stored.trajectory[same], rtol=1e-4, atol=1e-12)
    assert again.summary["cost"] == pytest.approx(stored.summary["cost"], rel=1e-4)
    assert again.summary.keys() >= stored.summary.keys() - {"format", "pyocryst", "files"}
    assert list(stored.distributions) == list(again.distributions)
    assert stored.distributions[2400].quantile(0.5) == pytest.approx(stored.trajectory["d50"].iloc[-1], rel=1e-3)


def test_a_fit_s_folder_gives_its_case_and_its_interval():
    fitted = pc.load_case(FILES / "fit" / "fitted.toml").material.parameters["kg"]
    low, high = pc.load_case(FILES / "case.toml").to_dict()["control"]["uncertain"]["kg"]
    assert (low, fitted, high) == pytest.approx((5.69829e-5, 5.96168e-5, 6.23723e-5), rel=1e-5)


def test_a_network_predicts_as_it_did():
    surrogate, table = pc.load_surrogate(FILES / "network.onnx"), pd.read_csv(FILES / "network.csv")
    found = pc.predict(surrogate, table)
    assert (surrogate.kind, surrogate.sample_time, len(surrogate.inputs)) == ("narx", 600, 3)
    for name in (signal.name for signal in surrogate.outputs):
        assert found[name].tolist() == pytest.approx(table[f"predicted_{name}"].tolist(), rel=1e-6, abs=1e-12)
