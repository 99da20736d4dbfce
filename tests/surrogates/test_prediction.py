import numpy as np
import pandas as pd
import pytest

from pyocryst.errors import ComputationError, InputError
from pyocryst.networks.network import Dense, Network
from pyocryst.surrogates.prediction import predict
from pyocryst.surrogates.surrogate import Signal, Surrogate

TAU = 100.0


def model(pole=None, sample_time=10.0, unit="K"):
    """A tank whose temperature follows the input with the time constant TAU. Its lag is 1."""
    pole = pole or np.exp(-10 / TAU)
    network = Network(4, (Dense(0, np.array([[pole], [0], [1 - pole], [0]]), np.zeros(1)),), {"next": 1})
    u, y = (Signal(name, unit, 290, 330, 310, 10) for name in "uT")
    return Surrogate("narx", (u,), (y,), sample_time, 1, 0, network)


def exact(time=None):
    time = np.arange(0.0, 400, 10) if time is None else np.asarray(time, dtype=float)
    rise = 320 - 20 * np.exp(-np.minimum(time, 200) / TAU)
    T = 295 + (rise - 295) * np.exp(-np.maximum(time - 200, 0) / TAU)
    return pd.DataFrame({"time": time, "u": np.where(time < 200, 320.0, 295.0), "T": T})


def run(table, surrogate=None):
    notices = []
    return predict(surrogate or model(), table, on_notice=notices.append), "\n".join(notices)


def test_a_free_run_matches_the_exact_solution_row_for_row(tmp_path):
    data = pd.concat([exact().assign(experiment=7), exact()[5:].assign(experiment=3)], ignore_index=True)
    data.to_csv(tmp_path / "a.csv", index=False)
    for table in (data, tmp_path / "a.csv"):
        result, notices = run(table)
        pd.testing.assert_frame_equal(result, data[["experiment", "time", "T"]], rtol=1e-12)
        assert result.attrs["rmse"]["T"] < 1e-10 and not notices


def test_interleaved_rows_keep_their_order_and_their_index():
    data = pd.concat([exact().assign(experiment="a"), exact()[5:].assign(experiment="b")]).sort_values("time")
    pd.testing.assert_series_equal(run(data)[0]["T"], data["T"], rtol=1e-12)


@pytest.mark.parametrize("time", [None, [0, 9.8, *range(21, 400, 10)], range(0, 400, 20)])
@pytest.mark.parametrize("later", [np.nan, 1e6])
def test_later_measurements_are_never_used(time, later):
    data = exact(time)
    blind = data.assign(T=data["T"].where(data.index < 2, later))
    blind.loc[len(blind) - 1, "u"] = np.nan
    result, _ = run(blind)
    assert result["T"].tolist() == run(data)[0]["T"].tolist()
    assert result["T"][:2].tolist() == data["T"][:2].tolist()
    assert bool(result.attrs["rmse"]) == (later == 1e6)


@pytest.mark.parametrize("time", [range(0, 400, 2), range(0, 400, 40), [0, 10, 17, 33, 41, 52, 200, 207, 219, 233]])
def test_other_stamps_are_read_off_the_models_grid(time):
    result, notices = run(exact(time))
    assert result["T"].tolist() == pytest.approx(exact(time)["T"].tolist(), abs=0.06)
    assert "sample time of 10 s" in notices


def test_the_result_is_in_the_tables_units():
    data = exact()
    table = pd.DataFrame({"t (min)": data.time / 60, "u [C]": data.u - 273.15, "T (degF)": data["T"] * 1.8 - 459.67})
    result, notices = run(table)
    assert list(result) == ["t (min)", "T"] and result.attrs["units"] == {"T": "degF"} and not notices
    assert result.to_numpy() == pytest.approx(table[["t (min)", "T (degF)"]].to_numpy())


@pytest.mark.parametrize(
    ("table", "surrogate", "notice"),
    [
        (exact().drop(columns="time"), model(), "no time column"),
        (exact(), model(sample_time=None), "no sample time"),
        (exact().rename(columns={"T": "T (K)"}), model(unit=None), "no unit in training"),
        (exact().assign(u=340), model(), "u reaches 340"),
        (exact(), model(pole=1.05), "far outside its training range"),
    ],
)
def test_doubts_come_with_a_notice(table, surrogate, notice):
    assert notice in run(table, surrogate)[1]


@pytest.mark.parametrize("pole", [2.0, 1e30])
def test_a_diverging_run_is_an_error(pole):
    with pytest.raises(ComputationError, match="T diverges"):
        run(exact(), model(pole))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (exact().drop(columns="u"), 'no column "u"'),
        (exact()[:2], "too few rows"),
        (exact().assign(T=np.nan), "line 1: T has no value.*first 2 rows"),
        (exact().replace({"u": {295: np.nan}}), "line 21: u has no value"),
        (exact().replace({"time": {50: np.nan}}), "line 6: time has no value"),
        (exact().rename(columns={"T": "T (m)"}), "does not convert"),
        (exact().assign(T=25.0), "unit in its title"),
        (exact().assign(time=np.arange(40) / 6), "sample time is 10 s"),
        (exact([0, 10, 20, 30, 1e12]), "more than 10,000,000 samples"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        run(table)
