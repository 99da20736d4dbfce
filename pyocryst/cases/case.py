"""Loading a case file, and building its plant and controller.

The modelling libraries take seconds to import, so they load only once a case has passed its checks.
"""

import copy
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from pyocryst.cases.fields import profile, validate
from pyocryst.cases.goal import build_goal, build_settings
from pyocryst.cases.input_table import read_inputs
from pyocryst.cases.measured_seeds import anchor, resolved
from pyocryst.cases.schema import CaseFile
from pyocryst.cases.solver_check import check_solver
from pyocryst.cases.surrogate import surrogate_for
from pyocryst.errors import InputError, under
from pyocryst.io.shipped import locate
from pyocryst.io.text import read_text
from pyocryst.pbe.distribution import Distribution
from pyocryst.simulation.schedule import Profile

if TYPE_CHECKING:
    from pyocryst.control.controller import Controller
    from pyocryst.simulation.plant import Plant
    from pyocryst.simulation.system import System
    from pyocryst.surrogates.surrogate import Surrogate

MAX_BYTES = 20_000_000


def load_case(case: str | Path, overrides: Mapping[str, Any] | None = None) -> "Case":
    """Read a case file, or a shipped case by name. `overrides` sets keys by dotted path; None removes one."""
    path = locate(case, ".toml")
    text = read_text(path, max_bytes=MAX_BYTES).replace("\u00a0", " ")  # no-break spaces, from a web page
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(
            f"{case}: not valid TOML: {error}; text and values with units need straight quotes, and numbers a "
            "decimal point"
        ) from None
    anchor(document, path.parent)
    return Case(document, str(case), overrides)


def _overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    document = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        *path, last = key.split(".")
        table = document
        for depth, part in enumerate(path):
            if depth == 1 and path[0] == "inputs" and not isinstance(table.get(part, {}), dict):
                table[part] = {"value": table[part]}  # the short form, F_feed = 2e-5
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {'.'.join(path[: depth + 1])} is a value, not a table; set it as a whole")
        if path == ["inputs"] and isinstance(table.get(last), dict) and not isinstance(value, dict | None):
            table, last = table[last], "value"  # the short form keeps the input's range
        if value is not None:
            table[last] = value
        elif table.pop(last, None) is None:
            raise InputError(f"{key}: the case has no such key to remove; check its spelling")
    return document


class Case:
    """A checked case. Make one with `load_case`, or from a dictionary shaped like a case file."""

    def __init__(
        self, document: Mapping[str, Any], name: str = "case", overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.name = name
        with self._named():
            self._document = _overridden(document, overrides or {})
            anchor(self._document, Path())
            self._tables = validate(CaseFile, resolved(self._document))

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    @property
    def steps(self) -> int:
        """The number of samples in a run."""
        return self._tables.run.steps

    @property
    def sample_time(self) -> float:
        """Seconds."""
        return self._tables.run.sample_time

    def changed(self, overrides: Mapping[str, Any], name: str | None = None) -> "Case":
        """The case with keys set by their dotted paths; None removes one. Errors start with `name`."""
        return Case(self._document, name or self.name, overrides) if overrides else self

    def with_inputs(self, table: str | Path) -> "Case":
        """The case with the inputs that a table has columns for following that table."""
        possible = list(dict.fromkeys([*self._tables.inputs, *self._tables.optional_inputs]))
        schedules = read_inputs(Path(table), possible, self.schedules)
        return self.changed({f"inputs.{name}.value": steps for name, steps in schedules.items()})

    @cached_property
    def system(self) -> "System":
        """The case's model. `system.model` is the Pyomo flowsheet."""
        from pyocryst.cases.flowsheet import build_system

        with self._named():
            return build_system(self._tables)

    @property
    def schedules(self) -> dict[str, Profile]:
        """Each input's value or Schedule."""
        return {name: profile(given) for name, given in self._tables.input_values().items()}

    def out_of_range(self) -> list[str]:
        """The inputs whose schedules leave their own min and max."""
        return [
            name
            for name, table in self._tables.inputs.items()
            if isinstance(table.value, list) and not all(table.admits(number) for _, number in table.value)
        ]

    def plant(self) -> "Plant":
        """A new plant at the initial state."""
        from pyocryst.simulation.plant import Plant

        system = self.system
        with self._named():
            return Plant(system, self.sample_time, self.schedules)

    def distribution(self, plant: "Plant") -> Distribution | None:
        """The size distribution that now leaves a plant of this case, if its method keeps one."""
        from pyocryst.cases.flowsheet import last_crystallizer

        if not self._tables.method.FIGURES:
            return None
        plant.store()
        return last_crystallizer(plant.system).distribution()

    def check_control(self) -> None:
        """Refuse a [control] table that does not fit the process or the installed solvers. Builds no model."""
        with self._named():
            build_goal(self._tables)
            settings = build_settings(self._tables)
            with under("control"):
                check_solver(settings.solver, settings.solver_options)

    def controller(self, model: "Surrogate | str | Path | None" = None) -> "Controller":
        """A new controller, as [control] describes it. `model` is a surrogate, its file or its shipped name."""
        self.check_control()
        goal, schedules = build_goal(self._tables), self.schedules
        system: System | Surrogate
        if model is None:
            system = self.changed(self._tables.pbe.for_nlp()).system
        else:
            with self._named():
                system = surrogate_for(self._tables, goal, model)
            schedules = {signal.name: schedules[signal.name] for signal in system.inputs if signal.name in schedules}
        from pyocryst.control.controller import Controller

        known = {name: schedule for name, schedule in schedules.items() if name not in goal.inputs}
        with self._named(), under(f"with {model}" if isinstance(model, str | Path) else "control"):
            return Controller(system, goal, build_settings(self._tables), known)

    def to_toml(self) -> str:
        """The case with every override and default written out, in SI."""
        return tomli_w.dumps(self._tables.model_dump(exclude_none=True))
