"""The state in which an experiment starts: the case's own, corrected by what its first row measures."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, value

from pyocryst.cases.schema.case_file import CaseFile
from pyocryst.cases.schema.control_tables import InputTable
from pyocryst.crystallizers.fluids import Slurry
from pyocryst.errors import InputError
from pyocryst.io.psd.size_sample import SizeSample
from pyocryst.pbe.method import MOMENTS, Method, shared
from pyocryst.pbe.moments.smom import MomentMethod
from pyocryst.pbe.seeds import LogNormal, Moments, Seeds, Tabulated
from pyocryst.simulation.system import System
from pyocryst.workflows.fit.free_parameters import with_values

LIQUID = ("c", "T", "T_jacket")
SIZES = ("L43", "d50")
OTHER_SHAPE = 0.15
"""A moment that a change of number and size misses by more than this share shows another shape of seeds."""


@dataclass(frozen=True)
class _Stretched(Seeds):
    """Seeds of the same shape, with every size times `factor`."""

    shape: Seeds
    number: float
    factor: float

    @property
    def ceiling(self) -> float:
        return self.shape.ceiling * self.factor

    def share_below(self, k: int, size: np.ndarray) -> np.ndarray:
        return self.factor**k * self.shape.moment(k, size / self.factor) / self.shape.number


class Starts:
    """Makes the first states of a case's system."""

    def __init__(self, case: CaseFile, system: System, places: list[Any], free: Collection[str]) -> None:
        self._case, self._method, self._count = case, case.method, len(system.states)
        index, now = {id(state): i for i, state in enumerate(system.dae.states)}, system.dae.instant.now
        self._liquid = [
            {n: index[id(v[now])] for n in LIQUID if (v := block.component(n)) is not None and id(v[now]) in index}
            for block in places
        ]
        self._crystals = [[index[id(b.population[now, i])] for i in range(case.method.size)] for b in places]
        solubility = case.substance.laws["solubility"].names
        self._relevant = [n for n in free if n in solubility or n.startswith(("feed.", "initial."))]
        self._slurry = lru_cache(1024)(self._slurry_for)
        self._population = lru_cache(4096)(self._population_for)

    def usable(self, first: Mapping[str, float], sample: SizeSample | None) -> dict[str, float]:
        """The measurements of a first row that bear on the state."""
        found: dict[str, float] = {}
        seeded = sample is not None or self._case.initial_slurry().seeds is not None
        for place, liquid in enumerate(self._liquid):
            names = self._names(first, place)
            moments = [name for k in range(MOMENTS) if (name := f"mu{k}") in names]
            if not isinstance(self._method, MomentMethod) and len(moments) > 4:
                moments = moments[:4]
            sizes = [name for name in SIZES if name in names and first[names[name]] > 0][: len(moments) < 2]
            crystals = moments[-1:] if sample else moments + sizes if seeded or len(moments + sizes) > 1 else []
            found |= {names[name]: first[names[name]] for name in (*liquid, *crystals) if name in names}
        return found

    def _names(self, first: Collection[str], place: int) -> dict[str, str]:
        """The column of each signal of one stage or cell."""
        suffixes = [f"_{place + 1}", *([""] if place == len(self._liquid) - 1 else [])]
        bare = (*LIQUID, *SIZES, *(f"mu{k}" for k in range(MOMENTS)))
        return {name: name + suffix for suffix in suffixes for name in bare if name + suffix in first}

    def states(
        self,
        inputs: tuple[tuple[str, float], ...],
        sample: SizeSample | None,
        values: Mapping[str, float],
        initial: Mapping[str, float],
    ) -> np.ndarray:
        """For an experiment with these first inputs and this first distribution. NaN where there are none."""
        found = np.full(self._count, np.nan)
        with suppress(InputError):  # parameters or measurements that no slurry can have
            slurry, jacket = self._slurry(tuple((name, values[name]) for name in self._relevant), inputs)
            for place, (liquid, crystals) in enumerate(zip(self._liquid, self._crystals, strict=True)):
                own = {name: initial[column] for name, column in self._names(initial, place).items()}
                state = {"c": slurry.concentration, "T": slurry.temperature} | own
                state.setdefault("T_jacket", jacket or state["T"])
                found[list(liquid.values())] = [state[name] for name in liquid]
                measured = tuple(item for item in own.items() if item[0] not in LIQUID)
                found[crystals] = self._population(_Same(slurry.seeds), sample, measured)
        return found

    def _slurry_for(
        self, values: tuple[tuple[str, float], ...], inputs: tuple[tuple[str, float], ...]
    ) -> tuple[Slurry, float | None]:
        case = with_values(self._case, dict(values))
        case = case.model_copy(update={"inputs": case.inputs | {name: InputTable(value=x) for name, x in inputs}})
        return case.initial_slurry(), case.initial.jacket_temperature if case.initial else None

    def _population_for(
        self, same: "_Same", sample: SizeSample | None, measured: tuple[tuple[str, float], ...]
    ) -> np.ndarray:
        seeds = same.seeds if same.seeds is not None and same.seeds.number > 0 else None
        if sample is not None:
            shape = Tabulated(1.0, sample.edges.tolist(), sample.shares().tolist(), "volume")
            if seeds is None and not measured:
                raise InputError("the amount of the seeds is unknown")
            seeds = _Stretched(shape, float(seeds.moment(3) / shape.moment(3)) if seeds else 1.0, 1.0)
        return _matched(self._method, seeds, dict(measured))


@dataclass(frozen=True, eq=False)
class _Same:
    """Seeds as a key of a cache. They may hold lists, so they go by identity."""

    seeds: Seeds | None

    def __hash__(self) -> int:
        return id(self.seeds)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.seeds is self.seeds


def _matched(method: Method, seeds: Seeds | None, measured: Mapping[str, float]) -> np.ndarray:
    """The states of seeds whose number and size are changed to meet some moments, or a mean or median size."""
    if (seeds is None and not measured) or min(measured.values(), default=1.0) <= 0:
        return np.zeros(method.size)
    shape = seeds or LogNormal(1.0, 1e-4, 2e-5)
    if not measured:
        return method.discretise(shape)
    own = _shown(method, shape)
    ratios = {name: np.log(number / own[name]) for name, number in measured.items()}
    orders = [k for k in range(MOMENTS) if f"mu{k}" in measured]
    logs = np.array([ratios[f"mu{k}"] for k in orders])
    if len(orders) > 1:
        stretch, more = np.polyfit(orders, logs, 1)
    else:  # the mass stays, unless a moment says otherwise
        stretch = next((ratios[name] for name in SIZES if name in ratios), 0.0)
        more = logs[0] - orders[0] * stretch if orders else -3 * stretch
    shape = _Stretched(shape, shape.number * np.exp(more), np.exp(stretch))
    missed = np.abs(logs - more - stretch * np.array(orders)).max(initial=0.0)
    if orders[:4] == [0, 1, 2, 3] and (seeds is None or missed > OTHER_SHAPE):
        with suppress(InputError):  # noisy moments may belong to no distribution
            shape = Moments([measured[f"mu{k}"] for k in range(4)])
    states = method.discretise(shape)
    if isinstance(method, MomentMethod) and orders:
        gaps = [np.log(measured[f"mu{k}"] / shape.moment(k)) for k in orders]
        states = states * np.exp(np.interp(np.arange(method.size), orders, gaps))
    return states


def _shown(method: Method, seeds: Seeds) -> dict[str, float]:
    """The moments and sizes that a method shows for some seeds."""
    if isinstance(method, MomentMethod):
        mu, figures = [float(seeds.moment(k)) for k in range(MOMENTS)], {}
    else:
        block, states = ConcreteModel(), method.discretise(seeds).tolist()
        mu = list(map(value, shared(block, "moment", method.moments(block, states))))
        figures = dict(method.figures(block, states))
    sizes = {"L43": mu[4] / mu[3], **({"d50": value(figures["d50"])} if figures else {})}
    return {**{f"mu{k}": moment for k, moment in enumerate(mu)}, **sizes}
