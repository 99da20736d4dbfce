"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
