"""Three kinds of surrogate on three systems, in free run on fresh data.

python -m studies.surrogate_accuracy FOLDER [--kinds subspace,narx,rnn] [--cases tubular]
"""

import pyocryst as pc
from studies import trained
from studies.common import machine, print_table, verdict

TARGETS = {"subspace": 0.487, "narx": 0.002, "rnn": 0.02, "lstm": 0.02, "gru": 0.02}


def measure(folder, case, kind):
    net = trained.network(folder, case, kind)
    model = pc.load_surrogate(net)
    return [case, kind, model.lag, model.states, trained.fresh_error(folder, case, net), round(trained.seconds(net))]


def main():
    parser = trained.parser(__doc__)
    parser.add_argument("--kinds", default="subspace,narx,rnn")
    parser.add_argument("--cases", default=",".join(trained.SIGNALS))
    options = parser.parse_args()
    kinds, cases = options.kinds.split(","), options.cases.split(",")
    rows = [measure(options.folder, case, kind) for case in cases for kind in kinds]
    print_table(f"Free run ({machine()})", ["System", "Kind", "Lag", "States", "Error", "CPU time (s)"], rows)
    print()
    met = [
        verdict(f"{case}, {kind}: {error:.2g} is at most {TARGETS[kind]}", error <= TARGETS[kind])
        for case, kind, _, _, error, _ in rows
    ]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
