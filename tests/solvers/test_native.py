"""Compiling with the user's own CC."""

import shutil

import casadi as ca
import pytest

from pyocryst.solvers.native import native

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("sh")), reason="needs a C compiler")


def long_function():
    x = y = ca.SX.sym("x")
    for _ in range(1100):
        y = ca.sin(y) + x
    return ca.Function("sines", [x], [y])


def test_the_compiler_may_come_with_flags(monkeypatch):
    monkeypatch.setenv("CC", "cc -O0 -w")
    compiled = native(function := long_function())
    assert compiled.class_name() == "External"
    assert float(compiled(0.3)) == pytest.approx(float(function(0.3)))


def test_a_failed_compile_is_reported_and_not_repeated(tmp_path, monkeypatch):
    (tmp_path / "broken.sh").write_text(f"echo >> '{tmp_path}/calls'; echo 'no licence' >&2; exit 1")
    monkeypatch.setenv("CC", f"sh '{tmp_path}/broken.sh'")
    function = long_function()
    with pytest.warns(UserWarning, match="no licence.*set CC"):
        assert native(function) is function
    assert native(function) is function
    assert (tmp_path / "calls").read_text() == "\n"
