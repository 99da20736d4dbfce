import json
import signal
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from pyocryst.cli.main import main
from pyocryst.plots import run_plots


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command line in this process, in an empty folder. Drawing is slow, and has its own tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        run_plots, "plot_trajectory", lambda *_: SimpleNamespace(savefig=lambda path, dpi: path.touch())
    )

    def run(*words, settings=(), out=None):
        extra = [word for setting in settings for word in ("--set", setting)] + (["--out", out] if out else [])
        monkeypatch.setattr(sys, "argv", ["pyocryst", *words, *extra])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capfd.readouterr()
        result = SimpleNamespace(status=stop.value.code, out=printed.out, err=printed.err)
        if out and result.status != 2 and (tmp_path / out / "summary.json").exists():
            result.summary = json.loads((tmp_path / out / "summary.json").read_text())
            result.frame = pd.read_csv(tmp_path / out / "trajectory.csv", dtype=str).map(float)  # exact, in any pandas
        return result

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)
