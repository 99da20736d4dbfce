"""Measured tables that are kept beside the project, against pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyocryst
from pyocryst.io.tables.table import read_table

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
FILES = ["cascaded_tanks.csv", "k2so4_dissolution_5batches.csv", "k2so4_growth_train7.csv"]
FILES += ["tclab_sine_5min.csv", "tclab_step_run1.csv", "mastersizer3000_soil.xlsx"]
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs the shared data")


@pytest.mark.parametrize("name", FILES)
def test_a_measured_table_loads_as_it_is(name):
    frame = (pd.read_excel if name.endswith("xlsx") else pd.read_csv)(DATA / name).dropna(axis=1, how="all")
    table = read_table(DATA / name)
    np.testing.assert_allclose(np.column_stack([table.numbers(column) for column in table.names]), frame, rtol=1e-12)


def test_a_model_of_one_tclab_record_predicts_the_other():
    notices = []
    records = pyocryst.read_records(DATA / "tclab_sine_5min.csv", ["Q1"], ["T1", "T2"], on_notice=notices.append)
    model = pyocryst.train(records, pyocryst.Training(kind="subspace"))
    errors = pyocryst.predict(model, DATA / "tclab_step_run1.csv", on_notice=notices.append).attrs["rmse"]
    measured = pd.read_csv(DATA / "tclab_step_run1.csv")
    assert all(errors[name] < measured[name].std() / 4 for name in ("T1", "T2"))
    assert any("resampled" in notice for notice in notices)
