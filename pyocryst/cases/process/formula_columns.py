"""The columns that are formulas of the others: those of [signals], and `yield` and its kin where a case names them."""

import re
from collections.abc import Iterable
from graphlib import TopologicalSorter

from pyocryst.cases.process.process_columns import Columns, Compartment, Place
from pyocryst.cases.schema.fields import level
from pyocryst.cases.schema.process_file import ProcessFile
from pyocryst.cases.schema.signals import MASS_BELOW_CALL
from pyocryst.chemistry.formula import Law, check_formulas
from pyocryst.crystallizers.signal_names import MASS_BELOW
from pyocryst.errors import InputError, under
from pyocryst.pbe.method import Method

OF_THE_LIQUID = ("c_sat", "S", "S_ratio", "C", "C_sat", "delta_C", "G")
"""Names of the rate laws that are no columns. A formula may use them if there is only one solid form."""
_PLACED = re.compile(rf"(?P<prefix>product_)?(?P<quantity>magma_density|{MASS_BELOW})(?P<ending>_\w+)?")
_SIZE = re.compile(rf"({MASS_BELOW}\w*\s*\()\s*((?>[\d.]+(?:[eE][+-]?\d+)?)\s*[^\W\d]*)\s*\)")
"""A call whose argument is a number, with a unit or without."""


class FormulaColumns:
    """The checked formulas.

    Attributes:
        laws: Each column's, in the order of the columns.
        keys: What an error calls each.
        order: Their names, each after those that it uses.
        placed: Of each `magma_density` and `mass_below` in use, which of the two it is, and where.
    """

    def __init__(self, process: ProcessFile, columns: Columns, method: Method, mentioned: Iterable[str]) -> None:
        self._columns, material = columns, process.substance
        texts = {name: table.formula for name, table in (process.signals or {}).items()}
        for name in texts:
            if name in columns.by_name or name in process.settable.values or self._place(name):
                raise InputError(f"signals.{name}: the case already has an input or a column of this name; rename it")
        self.keys = keys = {name: f"signals.{name}" for name in texts}
        for name in mentioned:
            call = MASS_BELOW_CALL.fullmatch(name)
            if name == "yield" or self._place(call[1] if call else name, called=bool(call)):
                texts[name], keys[name] = name, name.replace(" ", "")
        words = process.material.words_behind(texts.values())
        self.placed = {word: found for word in sorted(words) if (found := self._place(word, MASS_BELOW in word))}
        calls = [word for word in self.placed if MASS_BELOW in word]
        known = [*columns.by_name, *process.settable.values, *(process.signals or ()), *process.settable.inline]
        known += [*material.parameters, *material.inputs, *(() if material.forms else OF_THE_LIQUID)]
        known += ["yield", *(word for word in self.placed if word not in calls)]
        self.laws = {}
        for name, text in texts.items():
            with under(keys[name]):
                self.laws[name] = Law(_sizes_in_si(text), known, material.formulas, calls)
                if not self.laws[name].names.isdisjoint(calls) and type(method).undersize is Method.undersize:
                    raise InputError(f'{MASS_BELOW} needs a size distribution; set pbe.method = "finite-volume"')
        uses = {name: sorted(self.laws[name].names & {*(process.signals or ())}) for name in self.laws}
        with under("signals"):
            check_formulas({name: " + ".join(["0", *uses[name]]) for name in process.signals or ()})
        self.order = list(TopologicalSorter(uses).static_order())

    def _place(self, word: str, called: bool = False) -> tuple[str, Place] | None:
        """`magma_density_tank` and `mass_below_tank` describe what `mu3_tank` does."""
        match = _PLACED.fullmatch(word)
        if match is None or called != (match["quantity"] == MASS_BELOW):
            return None
        moment = f"{match['prefix'] or ''}mu3"
        column = self._columns.by_name.get(moment + (match["ending"] or ""))
        if column is None or column.signal != moment:
            return None
        if match["prefix"] and isinstance(column.place, Compartment):
            return match["quantity"], column.place._replace(leaving=True)
        return match["quantity"], column.place


def _sizes_in_si(formula: str) -> str:
    """Lets `mass_below(50 um)` stand for `mass_below(5e-05)`, and refuses `mass_below(50)`."""
    return _SIZE.sub(lambda match: f"{match[1]}{level('m', least=0)(match[2])!r})", formula)
