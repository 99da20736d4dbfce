"""Run docs/spreadsheet-to-profile.md, for its tables and its figure. python -m studies.fit_walkthrough"""

import re
import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from pyomo.environ import value

from pyocryst.plots.fit_plots import plot_fit
from studies.common import FIGURES, print_table


def main():
    page = (FIGURES.parent / "spreadsheet-to-profile.md").read_text("utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        Path("page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), "utf-8")
        names = runpy.run_path("page.py")
    result, batch, times = names["result"], names["batch"], names["corners"][::4]
    rows = [
        [f"`{name}`", names["truth"][name], x.value, f"{x.low:.3g} to {x.high:.3g}"]
        for name, x in result.parameters.items()
    ]
    print_table("The fit", ["Parameter", "Truth", "Estimate", "95% interval"], rows)
    rows = [
        ["T (°C)", *(f"{batch.T[t].value - 273.15:.1f}" for t in times)],
        ["Supersaturation", *(f"{value(batch.signals(t)['supersaturation']):.3f}" for t in times)],
    ]
    print_table("The profile", ["Time (min)", *(round(t / 60) for t in times)], rows)
    plot_fit(result.training, "salt fitted to batches.xlsx").savefig(FIGURES / "fit-batches.png", dpi=80)


if __name__ == "__main__":
    main()
