"""A fit's confidence intervals as the uncertain values of a case."""

import json
import os
from pathlib import Path
from typing import Any

from pyocryst.errors import InputError, suggest, under
from pyocryst.io.results import SUMMARY
from pyocryst.io.text import read_text


def read_intervals(document: dict[str, Any], folder: Path) -> None:
    """Replace each path of a fit's results by that key's interval, in place. Paths start from `folder`."""
    for section, name in (("control", "uncertain"), ("campaign", "vary")):
        table: Any = document[section].get(name) if isinstance(document.get(section), dict) else None
        for key, given in table.items() if isinstance(table, dict) else ():
            if isinstance(given, str):
                with under(f"{section}.{name}.{key}"):
                    table[key] = _interval(folder / os.path.expanduser(given), key)


def _interval(path: Path, key: str) -> list[float]:
    path = path / SUMMARY if os.path.isdir(path) else path
    if not os.path.isfile(path):
        raise InputError(f"there is no fit at {path}; name the folder that pyocryst fit wrote, or write [low, high]")
    try:
        fitted = dict(json.loads(read_text(path, max_bytes=20_000_000))["parameters"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not the summary of a fit; name the folder that pyocryst fit wrote") from None
    entry = fitted.get(key, fitted.get(key.removeprefix("material.parameters.")))
    if not isinstance(entry, dict):
        raise InputError(f"the fit in {path} did not estimate this; {suggest(key, fitted)}")
    ends: list[Any] = [entry.get("low"), entry.get("high")]
    if not all(isinstance(end, int | float) for end in ends):
        raise InputError(f"the fit in {path} could not bound this value; write [low, high] yourself")
    return ends
