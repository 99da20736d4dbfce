"""Functions compiled to machine code, where there is a C compiler. Everything works without one."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import casadi as ca

from pyocryst.io.atomic import staging
from pyocryst.solvers.calls import silenced

WORTHWHILE = range(500, 150_000)
"""Operations. Fewer are quick as they are, and more would keep the compiler busy for minutes."""
_FLAGS = ("-O1", "-ffp-contract=off", "-shared", "-fPIC")  # higher levels compile for longer and run no faster
_KEPT = 50
_failed: set[str] = set()
"""The keys of the libraries that this process has tried to build in vain."""


def native(function: ca.Function) -> ca.Function:
    """The function from a cached shared library, or else the function itself. Its derivatives are not compiled."""
    chosen = os.environ.get("CC", "").strip()
    if function.n_instructions() not in WORTHWHILE or not (chosen or shutil.which("cc")):
        return function
    generator = ca.CodeGenerator("model")
    generator.add(function)
    source, compiler = generator.dump(), chosen or "cc"
    key = hashlib.sha256(repr((source, compiler, _FLAGS, platform.system(), platform.machine())).encode()).hexdigest()
    if key in _failed:
        return function
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pyocryst")
        library = next((path for path in folder.glob(f"{key[:32]}-*.so") if path.stem.endswith(_digest(path))), None)
        with silenced():
            return ca.external(function.name(), str(library or _build(compiler, source, folder, key[:32])))
    except (OSError, RuntimeError, ValueError, subprocess.SubprocessError) as error:
        _failed.add(key)
        warnings.warn(
            f'compiling the model with "{compiler}" failed ({_reason(error)}), so it runs more slowly; '
            "set CC to a C compiler that works, or set compile to false",
            stacklevel=2,
        )
    return function


def _reason(error: Exception) -> str:
    """The compiler's first complaint, or else the error's last line."""
    if not isinstance(error, subprocess.CalledProcessError):
        return str(error).strip().rpartition("\n")[2]
    return error.stderr.decode(errors="replace").strip().partition("\n")[0] or f"exit status {error.returncode}"


def _digest(path: Path) -> str:
    """Part of a library's name, since loading a damaged one would crash the process."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _build(compiler: str, source: str, folder: Path, key: str) -> Path:
    with staging(folder) as scratch:
        (scratch / "model.c").write_text(source, encoding="ascii")
        program, *options = [compiler] if shutil.which(compiler) else shlex.split(compiler)  # as in "gcc -m64"
        command = [shutil.which(program) or program, *options, *_FLAGS, "model.c", "-o", "model.so", "-lm"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=300)
        library = (scratch / "model.so").replace(folder / f"{key}-{_digest(scratch / 'model.so')}.so")
    for old in sorted(folder.glob("*.so"), key=os.path.getmtime)[:-_KEPT]:
        old.unlink(missing_ok=True)
    return library
