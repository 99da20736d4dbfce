"""Surrogates with default settings on the measured cascaded tanks (Schoukens and Noël, 2017).

    python -m studies.cascaded_tanks cascaded_tanks.csv [--kinds narx,gru] [--seeds 5]

The file has the columns uEst, yEst, uVal, yVal and Ts. Training sees only the estimation record.
"""

import argparse
import statistics
import time

import pandas as pd

from pyocryst.surrogates.data.records import Record, Records
from pyocryst.surrogates.training import train
from pyocryst.surrogates.training_settings import Training
from pyocryst.surrogates.validation import free_run_error
from studies.common import machine, print_table, verdict

TARGET, AIM = 0.45, 0.33


def records(table, part):
    record = Record(table[[f"u{part}"]].to_numpy(), table[[f"y{part}"]].to_numpy())
    return Records((record,), {"pump": "V"}, {"level": "V"}, float(table["Ts"][0]))


def measure(table, kind, seed):
    start = time.process_time()
    model = train(records(table, "Est"), Training(kind, seed=seed))
    seconds = time.process_time() - start
    errors = model.training["validation_mse"], free_run_error(model, records(table, "Val"))
    return [kind, seed, model.lag, *(error**0.5 * model.outputs[0].std for error in errors), seconds]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table")
    parser.add_argument("--kinds", default=Training().kind)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    table, kinds = pd.read_csv(options.table), options.kinds.split(",")
    rows = [measure(table, kind, seed) for kind in kinds for seed in range(1 if kind == "subspace" else options.seeds)]
    header = ["Kind", "Seed", "Lag", "Validation RMSE (V)", "Test RMSE (V)", "CPU time (s)"]
    print_table(f"Free run after the first lag + 1 rows; {machine()}", header, rows)
    errors = [row[4] for row in rows if row[0] == Training().kind]
    if not errors:
        return 0
    print()
    verdict(
        f"the aim: the default kind's median, {statistics.median(errors):.3f} V, is under {AIM} V",
        statistics.median(errors) < AIM,
    )
    return int(not verdict(f"its worst seed, {max(errors):.3f} V, is at most {TARGET} V", max(errors) <= TARGET))


if __name__ == "__main__":
    raise SystemExit(main())
