"""Scaling factors from the model itself. The moments alone span twenty orders of magnitude."""

from typing import Any

import numpy as np
from pyomo.core import Suffix, Var, value
from pyomo.core.base.suffix import SuffixFinder

from pyocryst.pbe.method import magnitudes
from pyocryst.solvers.optimization.nlp import Nlp, Scales

_UNSEEDED = (1e6, 5e-5)
"""Crystals per m³ and their size in m where there are none at first. Solvers refine it as crystals appear."""


def scale_variables(found: list[Any]) -> None:
    """Give each of the units' variables that has no scaling factor one from the vessels' first contents."""
    start = found[0].time.first()
    vessels = [unit for unit in found if hasattr(unit, "compartments")]
    duration = min((unit.residence_time() for unit in vessels), default=1.0)
    flows = [abs(port.flow[start].value) for unit in found for port in map(unit.component, unit.inlets)]
    flow = max(flows, default=0.0) or 1e-5
    concentration = max(abs(value(b.c[start])) for unit in found for b in unit.slurries()) or 0.1
    typical = {"c": concentration, "T": 100.0, "flow": flow, "F": flow}
    crystals = _most_crystals(found, start)
    for unit in found:
        population = np.concatenate([magnitudes(unit.config.pbe, *crystals[form]) for form in unit.contents.forms])
        for variable in unit.component_objects(Var):
            name, per = variable.local_name, 1.0
            if name.endswith("_dt"):
                name, per = name[1:-3], duration
            for index, member in variable.items():
                magnitude = population[index[1]] if name == "population" else typical.get(name.partition("_")[0])
                if magnitude is not None:
                    _suggest(member, per / magnitude)


def _most_crystals(found: list[Any], start: float) -> dict[str, tuple[float, float]]:
    """For each form, the largest number per m³ anywhere, and the mean size of those."""
    seen: dict[str, list[tuple[float, float]]] = {}
    for unit in found:
        for block in unit.slurries():
            population = unit.population_at(block, start)
            for form in unit.contents.forms:
                states = population[unit.contents.states_of(form)]
                seen.setdefault(form, []).append(unit.config.pbe.number_and_size(states))
    return {form: max(pairs) if min(max(pairs)) > 0 else _UNSEEDED for form, pairs in seen.items()}


def _suggest(data: Any, factor: float) -> None:
    """IDAES keeps a scaling factor on the block that owns the component."""
    block = data.parent_block()
    if block.component("scaling_factor") is None:
        block.scaling_factor = Suffix(direction=Suffix.EXPORT)
    block.scaling_factor.setdefault(data, float(factor))


def scale_rows(nlp: Nlp, x: np.ndarray) -> Scales:
    """Scale each row by its largest term at `x`, and each variable by its size there if that is larger."""
    finder = SuffixFinder("scaling_factor", default=1.0)
    floor = np.array([1 / finder.find(variable) for variable in nlp.variables])
    scales = nlp.equilibrate(x, np.fmax(np.abs(x), floor))
    for row, factor in zip(nlp.constraints, scales.rows, strict=True):
        _suggest(row, factor)
    for variable, magnitude in zip(nlp.variables, scales.variables, strict=True):
        _suggest(variable, 1.0)
        variable.parent_block().scaling_factor[variable] = 1 / float(magnitude)
    return scales
