"""Jobs and the command, without a browser."""

import gc
import socket
import sys
import time
from ipaddress import ip_address

import pytest

import pyocryst as pc
from pyocryst.cli import serving
from pyocryst.dashboard import case_task, methods_page, methods_task, server
from pyocryst.dashboard.jobs import Job


class Recorder:
    def __init__(self):
        self.events = []

    def send(self, kind, **event):
        self.events.append({"kind": kind, **event})


def test_a_method_that_refuses_the_problem_does_not_stop_the_others():
    task = dict(zip(methods_page._FIELDS, (False, 0.0, 0.0, 0.5, 5.0, 8.0, 15), strict=True))
    methods_task.compare_methods(task | {"methods": ["SMOM", "QMOM"], "nodes": 3}, channel := Recorder())
    _, beyond, smom, qmom = channel.events
    assert beyond["message"].startswith("3% of the particles outgrow the grid")  # exp(−8 / 2.25) is 2.9%
    assert "SMOM does not close" in smom["error"] and qmom["moment_errors"].max() < 1e-6


def test_a_plant_s_fault_is_worded_as_on_the_command_line():
    with pytest.raises(pc.InputError, match=r"tubular with --plant: run.steps: the controller shares this key"):
        case_task.load({"case": "tubular", "plant": ["run.steps=3"]})


def wait(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_worker_that_dies_is_reported_and_a_forgotten_one_is_ended():
    dying, forgotten = Job({"case": "tubular"}), Job({"case": "tubular"})
    process, folder = forgotten._process, forgotten.folder
    dying._process.kill()
    del forgotten
    gc.collect()
    wait(lambda: not dying.running and process.poll() is not None)
    assert "ended abruptly" in dying.last("end")["error"] and process.returncode != 0 and not folder.exists()


@pytest.fixture
def served(monkeypatch):
    """What Streamlit is started with."""
    options = {}
    monkeypatch.setattr(server.bootstrap, "load_config_options", options.update)
    monkeypatch.setattr(server.bootstrap, "run", lambda *_: None)
    return options


def test_the_server_keeps_to_this_machine(served, capfd):
    serving.dashboard()
    assert ip_address(served["server.address"]).is_loopback and served["browser.gatherUsageStats"] is False
    assert served["server.allowedHosts"] == ["localhost", "127.0.0.1"]
    assert server.net_util.get_external_ip.__module__ == server.__name__
    assert f"http://127.0.0.1:{served['server.port']}" in capfd.readouterr().out


def test_the_command_refuses_what_it_cannot_serve(served, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(pc.InputError, match="choose another --port"):
        serving.dashboard(taken.getsockname()[1])
    with pytest.raises(pc.InputError, match="is no IP address"):
        serving.dashboard(host="my machine")
    monkeypatch.setitem(sys.modules, "streamlit", None)
    with pytest.raises(pc.InputError, match=r'pip install ".\[dashboard\]"'):
        serving.dashboard()
    assert not served
