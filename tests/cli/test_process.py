"""What only a real process shows: imports, signals and a terminal."""

import json
import os
import re
import select
import signal
import subprocess
import sys

import pandas as pd
import pytest

IMPORTS = """
import sys
from pyocryst.cli.main import main
for words in (["--help"], ["control", "--help"], *(
    ["control", "two-stage-msmpr", "--set", setting]
    for setting in ("run.step=1", "material.growth=k*S", "crystallizer.stages=3", "control.track.d50.setpoint=1e-4")
), ["simulate", "two-stage-msmpr", "--out", sys.executable]):
    sys.argv[1:] = words
    try:
        main()
    except SystemExit as stop:
        assert stop.code == (0 if "--help" in words else 2), words
    assert not {"idaes", "pandas", "casadi"} & set(sys.modules), words
"""


def test_help_and_bad_input_need_no_modelling_library(tmp_path):
    run = subprocess.run([sys.executable, "-c", IMPORTS], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_ctrl_c_under_the_progress_bar_keeps_the_finished_steps(tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "pyocryst", "control", "two-stage-msmpr", "--out", str(tmp_path)]
    with subprocess.Popen(
        [*command, "--set", "run.steps=9999", "--set", "control.horizon=4"],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "ascii"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs inherit "ignore"
    ) as process:
        os.close(terminal)
        try:
            shown = b""
            while not re.search(rb"[1-9]\d*/9999", shown):
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(screen)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert 0 < summary["steps"] == len(summary["step_seconds"]) == len(pd.read_csv(tmp_path / "trajectory.csv")) - 1
    assert (tmp_path / "trajectory.png").read_bytes().startswith(b"\x89PNG")
