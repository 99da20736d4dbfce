"""The tube-in-tube crystallizer."""

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, Expression, RangeSet
from pyomo.environ import units

from pyocryst.chemistry.functions import sqrt
from pyocryst.crystallizers.crystallizer import CrystallizerData
from pyocryst.crystallizers.properties import FLOW, constant
from pyocryst.crystallizers.tube import Tube
from pyocryst.crystallizers.unit import declare, unit_model, unit_of
from pyocryst.errors import InputError
from pyocryst.pbe.finite_volume.reconstruction import face_values
from pyocryst.pbe.method import magnitudes
from pyocryst.solvers.symbolic.expressions import Expr

Tubular: Any  # made by the decorator


@unit_model("Tubular")
class TubularData(CrystallizerData):
    """A tube-in-tube crystallizer as a row of well-mixed cells, as an IDAES unit model.

    Nothing disperses through either end (Danckwerts' conditions), so the outlet is the last cell.

    Args:
        material: The Material.
        pbe: The population balance method, which joined units share.
        tube: The Tube.
        coolant: The Coolant.

    Attributes:
        inlet, outlet: The Ports, with `flow` (m³/s), `c`, `T` and `population`.
        segment: The jacket's parts, from 1. Each has `F_jacket`, a fixed Var over time in m³/s, at first zero.
        T_coolant: A fixed Var over time, K. It and each `F_jacket` can be inputs.
        cell: The cells, from 1. Each has `c` (kg/kg), `T` and `T_jacket` (K) and `supersaturation` over time.
        length, diameter, jacket_volume, U: Fixed Vars that a design may free: m, m, m³ and W/(m² K).
        volume: An Expression of the slurry's volume, m³.

    `signals` and `distribution` describe the crystals, and `fix_initial` sets the first contents.
    """

    CONFIG = declare(CrystallizerData, tube=(Tube, "a Tube"))
    REQUIRED = (*CrystallizerData.REQUIRED, "tube", "coolant")

    def build(self) -> None:
        super().build()
        tube = self.config.tube
        if tube.transport != "upwind" and self.config.pbe.STOCHASTIC:
            raise InputError('transport: particles move from cell to cell whole; use "upwind" with Monte Carlo')
        constant(self, "length", tube.length, units.m, "Length of the tube")
        constant(self, "diameter", tube.diameter, units.m, "Inner diameter")
        constant(self, "jacket_volume", tube.jacket_volume, units.m**3, "Volume of the whole jacket")
        constant(self, "U", tube.U, units.W / units.m**2 / units.K, "Heat transfer coefficient of the inner wall")
        if tube.dispersion:
            constant(self, "dispersion", tube.dispersion, units.m**2 / units.s, "Axial dispersion of the slurry")
        self.volume = Expression(expr=math.pi / 4 * self.diameter**2 * self.length, doc="Volume of the slurry")
        self.add_coolant()
        self.add_inlet()
        self.segment = Block(RangeSet(tube.segments))
        for segment in self.segment.values():
            constant(segment, "F_jacket", 0.0, FLOW, "Flow of coolant", self.time)
        self.cell = Block(RangeSet(tube.cells))
        for cell in self.cell.values():
            self.add_contents(cell)
            self.add_jacket(cell)
        self.renewal = Expression(self.time, rule=lambda b, t: b.inflow.flow[t] * len(b.cell) / b.volume)
        if tube.transport != "upwind":
            self.faces = Block(self.time, rule=_reconstruct)
        for cell in self.cell.values():
            self.add_balances(cell)
        self.add_slurry_port("outlet", self.inflow.flow, self.cell[tube.cells])

    def transport(self, block: Block, name: str, index: Any) -> Expr:
        tube, here = self.config.tube, block.index()
        if name == "T_jacket":
            segment, path = tube.coolant_path(here)
            place = path.index(here)
            entering = self._leaving(path[place - 1], name, index) if place else self.T_coolant[index]
            renewal = self.segment[segment].F_jacket[index] * tube.cells / self.jacket_volume
            return renewal * (entering - self._leaving(here, name, index))
        t = index[0] if name == "population" else index
        entering = self._leaving(here - 1, name, index) if here > 1 else self.inflow.component(name)[index]
        change = self.renewal[t] * (entering - self._leaving(here, name, index))
        if tube.dispersion and tube.cells > 1:
            own = block.component(name)[index]
            gaps = [
                self.cell[other].component(name)[index] - own for other in (here - 1, here + 1) if other in self.cell
            ]
            change += self.dispersion * (tube.cells / self.length) ** 2 * sum(gaps)
        return change

    def _leaving(self, cell: int, name: str, index: Any) -> Expr:
        """What the flow carries out of a cell."""
        if self.config.tube.transport == "upwind":
            return self.cell[cell].component(name)[index]
        t, state = index if name == "population" else (index, 0)
        return self.faces[t].component(name)[cell, state]

    def cooling(self, block: Block, t: float) -> Expr:
        return 4 * self.U / self.diameter * (block.T[t] - block.T_jacket[t])

    def jacket_share(self) -> Expr:
        return self.jacket_volume / self.volume


def _reconstruct(faces: Block, t: float) -> None:
    """The high-resolution value of every variable on the downstream face of every cell."""
    unit = unit_of(faces)
    tube, cells = unit.config.tube, list(unit.cell)
    traces = magnitudes(unit.config.pbe, 1.0, 1e-5).tolist()
    for name in ("c", "T", "T_jacket"):
        faces.add_component(name, Expression(cells, [0]))
    faces.population = Expression(cells, unit.classes)

    def add(name: str, state: int, path: Sequence[int], inlet: Any, trace: float) -> None:
        index = (t, state) if name == "population" else t
        members = [unit.cell[i].component(name)[index] for i in path]
        unit_of_measure = members[0].get_units()
        values, entering = [member / unit_of_measure for member in members], inlet[index] / unit_of_measure
        floor = 1e-4 * sqrt(entering**2 + values[len(path) // 2] ** 2 + values[-1] ** 2 + trace**2)
        found = face_values(values, range(len(path) + 1), tube.transport, floor, inlet=entering)
        for i, face in zip(path, [*found[:-1], values[-1]], strict=True):
            faces.component(name)[i, state] = face * unit_of_measure

    add("c", 0, cells, unit.inflow.c, 1e-3)
    add("T", 0, cells, unit.inflow.T, 1.0)
    for state, trace in enumerate(traces):
        add("population", state, cells, unit.inflow.population, trace)
    for first in cells[:: tube.cells // tube.segments]:
        add("T_jacket", 0, tube.coolant_path(first)[1], unit.T_coolant, 1.0)
