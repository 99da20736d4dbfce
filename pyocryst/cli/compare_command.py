"""The `compare` command."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pyocryst.cli import terminal
from pyocryst.cli.comparison_table import Row, lines, plain, write_csv
from pyocryst.errors import InputError, without_error_logs
from pyocryst.io.atomic import staging

_LIBRARIES = (
    "cases.case",
    "cases.build.flowsheet",
    "control.surrogate.discrete",
    "networks.onnx.importing",
    "surrogates.storage",
)


def compare(
    files: Annotated[list[Path], Argument(metavar="FILE.py", help="Python files that define build().")],
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write the table here.")] = None,
    nl: Annotated[Path | None, Option(metavar="DIR", help="Write each problem into this folder as an NL file.")] = None,
    solver: Annotated[str | None, Option(metavar="NAME", help="Solve with this Pyomo solver instead.")] = None,
) -> None:
    """Solve NLP formulations and tabulate them side by side.

    Each file is run as Python. Its build() returns a Pyomo model, a Controller, a (Controller, measurement) pair, or
    a dict of those or of functions that make them.
    """
    labels = _labels(files)
    _check_outputs(out, nl)
    _preload(solver)
    rows: list[Row] = []
    status = 0
    try:
        for file, label in labels.items():
            status = max(status, _run(file, label, solver, nl and nl.absolute(), rows))
    except KeyboardInterrupt:
        terminal.warn("interrupted")
        status = 130
    measured = any(row.figures.status != "error" for row in rows)
    if measured:
        for line in lines(rows, terminal.out.width if terminal.out.is_terminal else 80):
            terminal.out.print(line)
    if out is not None and (measured or status == 1):
        write_csv(rows, out)
    raise Exit(status)


def _labels(files: list[Path]) -> dict[Path, str]:
    """Each file once, with its stem and as many of its folders as it takes to tell it from the others."""
    parts: dict[Path, tuple[str, ...]] = {}
    for file in files:
        if os.path.isdir(file):
            raise InputError(f"{file} is a folder; name its files, as in {file / '*.py'}")
        if not os.path.isfile(file):
            raise InputError(f"{file}: there is no such file; name a Python file that defines build()")
        if file.suffix.lower() != ".py":
            raise InputError(f"{file} is not a Python file; name a .py file that defines build()")
        if not any(file.samefile(other) for other in parts):
            parts[file] = Path(os.path.abspath(file)).with_suffix("").parts

    def label(own: tuple[str, ...]) -> str:
        tails = (own[-n:] for n in range(1, len(own) + 1))
        return "/".join(next((t for t in tails if sum(p[-len(t) :] == t for p in parts.values()) == 1), own[-1:]))

    return {file: plain(label(own)) for file, own in parts.items()}


def _check_outputs(out: Path | None, nl: Path | None) -> None:
    if out is not None and (out.suffix.lower() != ".csv" or os.path.isdir(out)):
        raise InputError(f"--out: {out} is not a CSV file; name one, such as comparison.csv")
    for folder in filter(None, (out and out.parent, nl)):
        with staging(next(path for path in (folder, *folder.parents) if os.path.lexists(path))):
            pass


def _preload(solver: str | None) -> None:
    """Load the libraries now, or the first row's times would include that."""
    from pyomo.environ import units

    from pyocryst.cases.build.solver_check import check_solver
    from pyocryst.control.settings import OWN_SOLVER, OWN_SOLVERS
    from pyocryst.solvers.optimization.external_solver import find_solver

    find_solver(OWN_SOLVER if solver is None or solver in OWN_SOLVERS else solver)
    check_solver(OWN_SOLVER, {"max_iter": 10})
    units.get_units(units.s)
    for name in _LIBRARIES:
        import_module(f"pyocryst.{name}")


def _run(file: Path, label: str, solver: str | None, nl: Path | None, rows: list[Row]) -> int:
    """Add a row for each of a file's problems, and return the exit status that they call for."""
    from pyocryst.workflows.compare import Figures, measure
    from pyocryst.workflows.formulation_file import ContractError, as_script, describe, problems

    path, status = file.resolve(), 0
    with as_script(path), _prints_to_stderr():
        for problem in problems(path):
            name = plain("/".join(problem.keys))
            target = nl and _nl_path(nl, f"{label}.{name}", rows)
            try:
                figures = measure(problem, solver, target)
            except (Exception, SystemExit) as error:
                message = plain(describe(error, path, file) + (f' (in "{name}")' if name else ""))
                terminal.err.print(f"error: {message}", style="red")
                figures = Figures("error", notes=(message,))
                status = max(status, 2 if isinstance(error, ContractError) else 1)
            rows.append(Row(label, name, figures))
            status = max(status, int(figures.status == "failed"))
            if terminal.err.is_terminal:
                terminal.err.print(f"{label} {name}".strip() + f": {figures.status}", style="dim")
    return status


def _nl_path(folder: Path, name: str, rows: list[Row]) -> Path:
    """A file in the folder that no earlier row has, even where the file system ignores case."""
    stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip(".-")[:120] or "problem"
    taken = {row.figures.nl.name.lower() for row in rows if row.figures.nl}
    names = (f"{stem}{f'-{n}' if n > 1 else ''}.nl" for n in range(1, len(taken) + 2))
    return folder / next(name for name in names if name.lower() not in taken)


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """Send what a file prints to standard error, and drop the errors that Pyomo logs just before it raises them."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)  # solvers and log handlers hold on to the real stream
    try:
        with redirect_stdout(sys.stderr), without_error_logs():
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
