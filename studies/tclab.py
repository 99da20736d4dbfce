"""Train a subspace model on each of two measured TCLab records, and predict the other in a free run.

python studies/tclab.py tclab_sine_5min.csv tclab_step_run1.csv
"""

import argparse
import sys
from itertools import permutations
from pathlib import Path

from common import print_table, verdict

import pyocryst
from pyocryst.io.tables.table import read_table

OUTPUTS = ("T1", "T2")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs=2, type=Path, help="tables with the columns Time, Q1, T1 and T2")
    rows, errors = [], []
    for known, unseen in permutations(parser.parse_args().records):
        records = pyocryst.read_records(known, ["Q1"], OUTPUTS, on_notice=print)
        spreads = [read_table(unseen).numbers(name).std() for name in OUTPUTS]
        try:
            model = pyocryst.train(records, pyocryst.Training(kind="subspace"))
            rmse = pyocryst.predict(model, unseen, on_notice=print).attrs["rmse"]
        except (pyocryst.InputError, pyocryst.ComputationError) as error:
            print(f"{known.name} to {unseen.name}: {error}")
            errors.append(float("inf"))
            continue
        rows.append((known.name, unseen.name, *(rmse[name] for name in OUTPUTS), *spreads))
        errors.append(max(rmse[name] / spread for name, spread in zip(OUTPUTS, spreads, strict=True)))
    print_table("Kelvin", ("Trained on", "Predicts", "RMSE T1", "RMSE T2", "Std T1", "Std T2"), rows)
    return verdict("the first record's model predicts the second to a quarter of its spread", errors[0] < 0.25)


if __name__ == "__main__":
    sys.exit(not main())
