"""Loading a case file, and building its plant and controller."""

import copy
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from pyocryst.cases import signals
from pyocryst.cases.fields import profile, validate
from pyocryst.cases.flowsheet import build_system
from pyocryst.cases.goal import build_goal, build_settings
from pyocryst.cases.input_table import read_inputs
from pyocryst.cases.schema import CaseFile
from pyocryst.control.controller import Controller
from pyocryst.errors import InputError, under
from pyocryst.io.shipped import locate
from pyocryst.io.text import read_text
from pyocryst.simulation.plant import Plant
from pyocryst.simulation.schedule import Profile
from pyocryst.simulation.system import System

MAX_BYTES = 20_000_000


def load_case(case: str | Path, overrides: Mapping[str, Any] | None = None) -> "Case":
    """Read a case file, or a shipped case by name. `overrides` sets keys by dotted path; None removes one."""
    path = locate(case, ".toml")
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(
            f"{case}: not valid TOML: {error}; text and values with units need straight quotes, and numbers a "
            "decimal point"
        ) from None
    return Case(_overridden(document, overrides or {}), str(case))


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
        if value is not None:
            table[last] = value
        elif table.pop(last, None) is None:
            raise InputError(f"{key}: the case has no such key to remove; check its spelling")
    return document


class Case:
    """A checked case. Make one with `load_case`, or from a dictionary shaped like a case file."""

    def __init__(self, document: Mapping[str, Any], name: str = "case") -> None:
        self.name, self._document = name, document
        with self._named():
            self._tables = validate(CaseFile, document)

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

    def changed(self, overrides: Mapping[str, Any]) -> "Case":
        """The case with keys set by their dotted paths; None removes one."""
        return Case(_overridden(self._document, overrides), self.name) if overrides else self

    def with_inputs(self, table: str | Path) -> "Case":
        """The case with the inputs that a table has columns for following that table."""
        optional = [name for name in signals.INPUTS if not name.startswith("F_")]
        schedules = read_inputs(Path(table), list(dict.fromkeys([*self._tables.inputs, *optional])))
        return self.changed({f"inputs.{name}.value": steps for name, steps in schedules.items()})

    @cached_property
    def system(self) -> System:
        """The case's model. `system.model` is the Pyomo flowsheet."""
        with self._named():
            return build_system(self._tables)

    @property
    def schedules(self) -> dict[str, Profile]:
        """Each input's value or Schedule."""
        return {name: profile(given) for name, given in self._tables.input_values().items()}

    def plant(self) -> Plant:
        """A new plant at the initial state."""
        return Plant(self.system, self.sample_time, self.schedules)

    def controller(self) -> Controller:
        """A new controller, as [control] describes it."""
        system = self.system
        with self._named():
            settings = build_settings(self._tables)
            goal = build_goal(self._tables, [*system.inputs, *system.outputs])
            known = {name: schedule for name, schedule in self.schedules.items() if name not in goal.inputs}
            with under("control"):
                return Controller(system, goal, settings, known)

    def to_toml(self) -> str:
        """The case with every override and default written out, in SI."""
        return tomli_w.dumps(self._tables.model_dump(exclude_none=True))
