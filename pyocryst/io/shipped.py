"""The case files and networks that ship with the package."""

import os
from glob import escape, glob
from pathlib import Path

from pyocryst.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds models/ inside the package; a checkout holds it beside.
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
_KINDS = {".toml": "case", ".onnx": "network"}


def shipped(suffix: str) -> dict[str, Path]:
    """The shipped files of one kind, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob(f"*{suffix}"))}


def locate(name: str | Path, suffix: str) -> Path:
    """The file at a path, or else the shipped one of that name."""
    path, known = Path(name), shipped(suffix)
    if os.path.isfile(path):  # unlike pathlib, it takes a name that is too long or out of reach
        return path
    if str(name) in known:
        return known[str(name)]
    nearby = sorted(glob(str(Path(escape(str(path.parent)), f"*{suffix}"))))
    remedy = suggest(str(name), [*known, *nearby])
    raise InputError(f"{name}: there is no such file, and no {_KINDS[suffix]} ships by that name; {remedy}")
