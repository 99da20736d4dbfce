"""Functions compiled to machine code, where there is a C compiler. Everything works without one."""

import hashlib
import os
import platform
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import casadi as ca

from pyocryst.errors import InputError
from pyocryst.io.atomic import staging
from pyocryst.solvers.calls import silenced

WORTHWHILE = range(2_000, 150_000)
"""Operations. Fewer are quick as they are, and more would keep the compiler busy for minutes."""
_FLAGS = ("-O1", "-ffp-contract=off", "-shared", "-fPIC")  # higher levels compile for longer and run no faster
_KEPT = 50


def native(function: ca.Function) -> ca.Function:
    """The function from a cached shared library, or else the function itself. Its derivatives are not compiled."""
    compiler = shutil.which(os.environ.get("CC") or "cc")
    if compiler is None or function.n_instructions() not in WORTHWHILE:
        return function
    generator = ca.CodeGenerator("model")
    generator.add(function)
    source = generator.dump()
    key = hashlib.sha256(repr((source, _FLAGS, platform.system(), platform.machine())).encode()).hexdigest()[:32]
    with suppress(InputError, OSError, RuntimeError, subprocess.SubprocessError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pyocryst")
        library = next((path for path in folder.glob(f"{key}-*.so") if path.stem.endswith(_digest(path))), None)
        with silenced():
            return ca.external(function.name(), str(library or _build(compiler, source, folder, key)))
    return function


def _digest(path: Path) -> str:
    """Part of a library's name, since loading a damaged one would crash the process."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _build(compiler: str, source: str, folder: Path, key: str) -> Path:
    with staging(folder) as scratch:
        (scratch / "model.c").write_text(source, encoding="ascii")
        command = [compiler, *_FLAGS, "model.c", "-o", "model.so", "-lm"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=300)
        library = (scratch / "model.so").replace(folder / f"{key}-{_digest(scratch / 'model.so')}.so")
    for old in sorted(folder.glob("*.so"), key=os.path.getmtime)[:-_KEPT]:
        old.unlink(missing_ok=True)
    return library
