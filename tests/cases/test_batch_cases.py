"""Batches in a case file: the shipped potassium sulfate problem against SciPy, and what is reported of a batch."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import pyocryst as pc

CASE = "k2so4-jacketed-batch"
SHORT = {"run.sample_time": "5 min", "run.steps": 6, "control.inputs.T_jacket.max_move": 10}
FREE = {**SHORT, "control.final.time": {"price": "1 1/h"}}
FIRST_C, MEAN, STD, SEEDS = 0.1743, 275e-6, 11.1803e-6, 66.66667e6


def metastable(T):
    return 7.76e-2 + 2.46e-3 * (T - 273.15) - 8.1e-6 * (T - 273.15) ** 2


def rates(x, jacket):
    """Of c, T, and mu0 to mu3 of the seeds and of the nuclei."""
    c, T, seeds, nuclei = x[0], x[1], x[2:6], x[6:]
    S = np.maximum(c / (6.29e-2 + 2.46e-3 * (T - 273.15) - 7.14e-6 * (T - 273.15) ** 2) - 1, 0)
    G, total = 144 * np.exp(-4859 / T) * S**1.5, seeds + nuclei
    B = 2.8501e20 * np.exp(-7517 / T) * S**1.45 * total[3]
    uptake = 3 * 1.5 * 2660 * G * total[2] / 1000
    warming = 125 * (jacket - T) / (27 * 3800) - 44.5e3 * uptake / 3800
    grown = [[k * G * mu[k - 1] for k in (1, 2, 3)] for mu in (seeds, nuclei)]
    return np.array([-uptake, warming, 0 * G, *grown[0], B, *grown[1]])


def simulate(profiles, sample_time):
    """The states at each sample's end, by Runge-Kutta steps of 20 s, for a column of jacket temperatures each."""
    seeds = SEEDS * np.array([1, MEAN, MEAN**2 + STD**2, MEAN**3 + 3 * MEAN * STD**2])
    x, h, ends = np.outer([FIRST_C, 323.15, *seeds, 0, 0, 0, 0], np.ones(profiles.shape[1])), 20, []
    for jacket in profiles:
        for _ in range(sample_time // h):
            k1 = rates(x, jacket)
            k2 = rates(x + h / 2 * k1, jacket)
            k3 = rates(x + h / 2 * k2, jacket)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, jacket))
        ends.append(x)
    return np.array(ends)


def open_loop_optimum():
    """The least mu3 of the nuclei in thousandths, by SLSQP from linear cooling."""

    @cache
    def values_and_slopes(plan):
        ends = simulate(np.array(plan)[:, None] + 1e-4 * np.eye(30, 31, 1), 60)
        c, T = ends[:, 0], ends[:, 1]
        rows = np.vstack([1e3 * ends[-1, -1], 100 * (0.85 - c[-1] / FIRST_C), 100 * (metastable(T) - c)])
        return rows[:, 0], (rows[:, 1:] - rows[:, :1]) / 1e-4

    def part(kind, rows):
        return lambda plan: np.array(values_and_slopes(tuple(plan))[kind][rows])

    change, first = np.eye(30) - np.eye(30, k=-1), 323.15 * np.eye(30)[0]
    limits = [{"type": "ineq", "fun": part(0, slice(1, None)), "jac": part(1, slice(1, None))}]
    for sign in (1, -1):
        limits.append({"type": "ineq", "fun": lambda u, s=sign: 2 + s * (change @ u - first)})
    found = minimize(
        lambda plan: 1e4 * part(0, 0)(plan),
        np.linspace(322, 303.15, 30),
        jac=lambda plan: 1e4 * part(1, 0)(plan),
        bounds=[(303.15, 323.15)] * 30,
        constraints=limits,
        method="SLSQP",
        options={"ftol": 0.1},
    )
    assert found.success
    return found.fun / 1e4


def controlled(overrides=None, plant=None):
    case = pc.load_case(CASE, overrides)
    return pc.Run(case, control=True, plant=case.as_plant(plant) if plant else None).finish()


def test_the_closed_loop_has_the_fewest_nuclei_of_any_cooling_profile():
    results = controlled()
    frame, summary = results.trajectory, results.summary
    replayed = simulate(frame.T_jacket.to_numpy()[:-1, None], 60)[-1, :, 0]
    assert (frame.c.iloc[-1], frame.mu3_nucleated.iloc[-1]) == pytest.approx(replayed[[0, -1]], rel=1e-4)
    assert summary["cost"] == summary["final_cost"] == pytest.approx(1e3 * replayed[-1], rel=1e-4)
    assert summary["cost"] == pytest.approx(open_loop_optimum(), rel=2e-3)  # so flat that 1% would say little
    assert summary["final_limits_met"] == {"yield": True} and summary["batch_seconds"] == 1800
    assert not summary["warnings"]


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_the_yield_is_met_with_growth_a_fifth_off(share):
    frame = controlled(plant={"material.parameters.kg": 144 * share}).trajectory
    assert 1 - frame.c.iloc[-1] / FIRST_C > 0.15 * (1 - 1e-4)
    assert (frame.c < metastable(frame["T"])).all()


def test_a_limit_that_is_a_formula_of_the_columns_is_kept_and_saved(tmp_path):
    greedy = {"control.final": {"rewards": {"yield": {"reward": 1}}}, "control.inputs": None, "run.steps": 5}
    results = controlled({**greedy, "control.limits.c.max": "metastable - 0.006", "crystallizer.UA": 250})
    frame = results.trajectory
    assert frame.max_limit_on_c.to_numpy() == pytest.approx(metastable(frame["T"]) - 0.006)
    assert (frame.max_limit_on_c - frame.c)[1:].between(0, 1e-4).all()  # it touches within each sample
    (tmp_path / "case.toml").write_text(results.case.to_toml())
    assert pc.load_case(tmp_path / "case.toml").to_dict() == results.case.to_dict()
    assert results.case.unit_of("max_limit_on_c") == "kg/kg"
    in_a_table = pc.load_case(CASE, {"control.limits.c.max": {"formula": "T / 1800"}})
    assert in_a_table.to_dict()["control"]["limits"]["c"] == {"max": "T / 1800"}


def test_a_free_final_time_ends_the_run_within_a_sample(tmp_path):
    pc.save_results(controlled(FREE), tmp_path)
    results = pc.load_results(tmp_path)
    summary, last = results.summary, results.trajectory.iloc[-1]
    assert summary["status"] == "completed" and results.title.endswith("a batch of 4 steps")
    assert 900 < summary["batch_seconds"] == last.time < 1200 and last["yield"] == pytest.approx(0.15, rel=1e-3)
    assert summary["cost"] == pytest.approx(1e3 * last.mu3_nucleated + last.time / 3600)
    marks = [line for axes in pc.plot_results(results).axes for line in axes.lines if line.get_label() == "final min"]
    assert [mark.get_xydata().tolist() for mark in marks] == [[[last.time, 0.15]]]


ANTISOLVENT = {
    "material": {
        "solubility": "0.3 * exp(-3 * w)",
        "growth": "2e-7 * S",
        "nucleation": "1e10 * S**2.5 * mu3",
        "crystal_density": 1300,
        "antisolvent": {"density": 790},
    },
    "crystallizer": {"type": "batch", "volume": "1 L"},
    "initial": {"temperature": 298.15, "seeds": {"shape": "normal", "number": 5e9, "mean": 1e-4, "std": 1e-5}},
    "inputs": {"T": 298.15, "F_antisolvent": {"value": "5 mL/min", "min": 0, "max": "40 mL/min"}},
    "run": {"sample_time": "6 min", "steps": 10},
    "control": {
        "horizon": "to-end",
        "limits": {"supersaturation": {"max": 0.4}, "volume": {"max": "2 L"}},
        "final": {"rewards": {"mu5_nucleated": {"reward": -1}}, "limits": {"yield": {"min": "40 %"}}},
    },
}


def test_coarse_collocation_meets_a_yield_that_needs_full_effort_or_is_named_as_the_cause(
    monkeypatch,
):
    summary = pc.Run(pc.Case(ANTISOLVENT), control=True).finish().summary
    assert summary["final_limits_met"] == {"yield": True} and not summary["failed_steps"]
    monkeypatch.setattr("pyocryst.control.batch.defect_correction.TOLERANCE", np.inf)
    summary = pc.Run(pc.Case(ANTISOLVENT), control=True).finish().summary
    assert summary["warnings"][-1].endswith("raise control.elements")


def test_a_run_that_stops_before_its_batch_ends_says_so():
    results = controlled({**SHORT, "run.steps": 1, "control.duration": "30 min"})
    assert any(text.startswith("the batch did not end") for text in results.summary["warnings"])


def test_a_yield_out_of_reach_is_said_plainly():
    run = pc.Run(pc.load_case(CASE, {**SHORT, "control.final.limits.yield.min": "40 %"}), control=True)
    with pytest.raises(pc.ComputationError, match="the final limit on yield was out of reach from the start"):
        run.finish()
    results = run.results()
    assert results.summary["final_limits_met"] == {"yield": False}
    assert "the final limit on yield was missed: it ended at 0.2" in results.summary["warnings"][-1]
    assert results.trajectory.T_jacket.iloc[-1] == pytest.approx(303.15, abs=0.01)


def test_a_campaign_of_batches_of_free_length():
    result = pc.campaign(pc.load_case(CASE, {**FREE, "campaign": {"plants": 2, "vary": {"kg": [110, 170]}}}), workers=1)
    runs, envelope = result.runs.sort_values("material.parameters.kg"), result.envelope()
    assert runs.batch_seconds.is_monotonic_decreasing and not runs.final_limits_missed.any()
    assert envelope.time.iloc[-1] == runs.batch_seconds.max() and not envelope.isna().any().any()


@pytest.mark.parametrize(
    "process",
    [
        {"inputs.evaporation": 1e-3, "material.latent_heat": 2.3e6, "material.liquid_density": "1100 - 0.3 * T"},
        {"material.growth": "kg * exp(-4859 / T) * S**1.5 * (1 + 1e3 * L)**0.5", "pbe.method": "finite-volume"},
    ],
)
def test_without_seeds_every_crystal_has_nucleated(process):
    unseeded = {"initial.seeds": None, "material.nucleation": "1e7 * S**2", "pbe.classes": 12}
    if "pbe.method" not in process:
        del unseeded["pbe.classes"]
    last = pc.Run(pc.load_case(CASE, {**SHORT, **unseeded, **process})).finish().trajectory.iloc[-1]
    for k in (0, 3):
        assert 0 < last[f"mu{k}_nucleated"] == pytest.approx(last[f"mu{k}"], rel=1e-4)


def test_a_case_that_counts_nuclei_can_be_fitted_to_them(tmp_path):
    table = tmp_path / "batch.csv"
    pc.Run(pc.load_case(CASE, SHORT)).finish().trajectory[["time", "mu3_nucleated"]].to_csv(table, index=False)
    wrong = {"material.parameters.kb": 2e20, "fit": {"parameters": {"kb": {}}, "starts": 1, "initial": "case"}}
    assert pc.fit(pc.load_case(CASE, SHORT | wrong), table).values["kb"] == pytest.approx(2.8501e20, rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.horizon": "end"}, 'control.horizon: "end" is unknown; .* or "to-end"'),
        ({"control.limits.c.max": "metastabel"}, 'control.limits.c.max: .*did you mean "metastable"'),
        ({"control.final.limits.yeild.min": 0.1}, 'control.final.limits.yeild: .*did you mean "yield"'),
        ({"control.final.inputs.x": 1}, "control.final.inputs: unknown key"),
        ({"control.final.time.max": "2 h"}, "control.final.time: 7200 s is after the run's end"),
        ({"control.final.time.price": 1, "control.solver": "pyocryst.rti"}, 'control.solver: .*use "pyocryst.sqp"'),
        ({"control.final.limits.yield.probability": 0.9}, "control.final.limits.yield.probability: nothing says"),
        ({"material.agglomeration": "1e-15"}, "mu3_nucleated: with agglomeration"),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(pc.InputError, match=message):
        pc.load_case(CASE, overrides).check_control()
