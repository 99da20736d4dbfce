"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pyocryst.errors import InputError
from pyocryst.io.results import check_folder

CaseName = Annotated[str, Argument(metavar="CASE", help="A case file, or a name from 'pyocryst list'.")]
Folder = Annotated[Path | None, Option("--out", metavar="DIR", help="The result folder. Default: results/CASE.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a case key by its dotted path; KEY= removes it. Can repeat."),
]
Model = Annotated[str | None, Option("--model", metavar="NET", help="Predict with this surrogate: a file or a name.")]
Workers = Annotated[
    int | None, Option(metavar="K", help="Local processes. Default: all cores, if the job is long enough.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler there.")]


def result_folder(out: Path | None, case: str, *extra: str) -> Path:
    """The folder for a run's results, checked before any work is done."""
    folder = out or Path("results", Path(case).stem)
    check_folder(
        folder, ("trajectory.csv", "trajectory.png", "distribution.csv", "distribution.png", "case.toml", *extra)
    )
    return folder


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Each value is read as TOML, or else kept as text, so that `L43.setpoint=600 um` needs no inner quotes."""
    overrides: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f'"{assignment}" is not an assignment; write KEY=VALUE, such as run.steps=20')
        overrides.pop(key, None)  # a repeated key takes its last place in the order
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides
