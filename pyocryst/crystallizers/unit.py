"""What every unit has in common: a material, a population balance method, streams and ports."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from idaes.core import UnitModelBlockData, declare_process_block_class
from pyomo.common.config import ConfigValue
from pyomo.core import Block, RangeSet, Var
from pyomo.environ import units
from pyomo.network import Port

from pyocryst import checks
from pyocryst.chemistry.material import Material
from pyocryst.crystallizers.initialization import initialize
from pyocryst.crystallizers.properties import FLOW, PER_VOLUME, properties_of
from pyocryst.errors import InputError, under
from pyocryst.pbe.method import Method

CARRIED = ("c", "T", "population")
"""The variables that a stream of slurry carries."""
_KINDS: dict[str, type] = {}
"""The class of each argument of a unit. An argument's name means the same in every unit."""


def declare(base: Any, **arguments: tuple[type, str]) -> Any:
    """A unit's configuration: that of its base class, and more arguments, each with its class and a description."""
    config = base.CONFIG()
    for name, (kind, description) in arguments.items():
        config.declare(name, ConfigValue(description=description))
        _KINDS[name] = kind
    return config


def unit_model(name: str) -> Callable[[type], type]:
    """IDAES's decorator, which makes the class `name` beside the decorated one, but with that one's docstring."""

    def decorate(data: type) -> type:
        declare_process_block_class(name)(data)
        getattr(sys.modules[data.__module__], name).__doc__ = data.__doc__
        return data

    return decorate


def unit_of(block: Block) -> Any:
    """The unit that a block belongs to. Rules find it this way, so that they still work in a clone."""
    while not isinstance(block, UnitData):
        block = block.parent_block()
    return block


@declare_process_block_class("Unit")
class UnitData(UnitModelBlockData):
    """The base of pyocryst's unit models."""

    CONFIG = declare(
        UnitModelBlockData,
        material=(Material, "a Material, such as L_ALANINE"),
        pbe=(Method, "a method, such as SMOM()"),
    )
    REQUIRED: tuple[str, ...] = ("material", "pbe")
    inlets: tuple[str, ...] = ()
    """The names of the inlet ports."""

    def build(self) -> None:
        super().build()
        for name in filter(self.config.__contains__, _KINDS):
            given, wanted = self.config[name], self.config.get(name)._description
            if given is not None:
                with under(self.name):
                    checks.instance(name, given, _KINDS[name], wanted)
            elif name in self.REQUIRED:
                raise InputError(f"{self.name}: pass {name}=, {wanted}")
        if self.config.pbe.coordinate != "length":
            raise InputError(f"{self.name}: a crystallizer's sizes are lengths; write laws of volume with v instead")
        self.config.pbe.check(self.config.material)
        properties_of(self.flowsheet(), self.config.material)
        self.classes = RangeSet(0, self.config.pbe.size - 1, doc="The method's states")

    @property
    def time(self) -> Any:
        """The flowsheet's time set."""
        return self.flowsheet().time

    @property
    def properties(self) -> Block:
        """The block that holds the material's constants."""
        return properties_of(self.flowsheet(), self.config.material)

    def saturation(self, temperature: Any) -> Any:
        """The solubility, kg/kg, at a temperature with units."""
        return self.config.material.saturation(temperature / units.K, dict(self.properties.parameters.items()))

    def add_slurry(self, block: Block) -> None:
        """Give a block the variables that describe slurry."""
        block.c = Var(self.time, initialize=0.1, units=units.dimensionless, doc="kg solute per kg solvent")
        block.T = Var(self.time, initialize=298.15, units=units.K, doc="Temperature of the slurry")
        block.population = Var(
            self.time,
            self.classes,
            initialize=0.0,
            units=PER_VOLUME,
            doc="States of the population balance; the k-th moment is divided by (1 m)^k",
        )

    def add_inlet(self, port: str = "inlet", stream: str = "inflow") -> None:
        """Add a port, and a block with the variables of what enters through it."""
        block = Block(concrete=True)
        self.add_component(stream, block)
        block.flow = Var(self.time, initialize=1e-5, units=FLOW, doc="Volumetric flow")
        self.add_slurry(block)
        self.add_slurry_port(port, block.flow, block)
        self.inlets = (*self.inlets, port)

    def add_slurry_port(self, name: str, flow: Var, source: Block) -> None:
        """Add a port for a flow with the composition of the block `source`."""
        members = {"flow": flow, **{member: source.component(member) for member in CARRIED}}
        self.add_component(name, Port(initialize=members))

    def carried(self, holder: Any, t: float) -> list[Any]:
        """The concentration, temperature and population states of a block or a port at one time."""
        return [holder.c[t], holder.T[t], *(holder.population[t, i] for i in self.classes)]

    def population_at(self, block: Block, t: float) -> np.ndarray:
        """The values of a block's population states."""
        return np.array([block.population[t, i].value for i in self.classes])

    def slurries(self) -> Iterator[Block]:
        """The blocks of this unit that hold slurry."""
        return (block for block in self.block_data_objects() if isinstance(block.component("population"), Var))

    def fill(self, inlet: Any) -> None:
        """Give everything that is not fixed the values of an inlet port at the first time."""
        start = self.time.first()
        for block in self.slurries():
            self.spread(block, self.carried(inlet, start))
        for port in self.component_objects(Port, descend_into=False):
            for variable in port.flow.values():
                if not variable.fixed:
                    variable.set_value(inlet.flow[start].value)

    def spread(self, block: Block, source: list[Any]) -> None:
        """Copy the values of some carried variables to all times of a block, where nothing is fixed."""
        values = [variable.value for variable in source]
        for t in self.time:
            for variable, value in zip(self.carried(block, t), values, strict=True):
                if not variable.fixed:
                    variable.set_value(value)

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Fill, scale and solve this unit alone, for the present values of its inlets. Arguments are ignored."""
        initialize(self)

    def _get_stream_table_contents(self, time_point: float = 0) -> pd.DataFrame:
        rows = {"flow": "flow (m³/s)", "c": "c (kg/kg)", "T": "T (K)"}
        return pd.DataFrame(
            {
                port.local_name: {label: port.vars[name][time_point].value for name, label in rows.items()}
                for port in self.component_objects(Port, descend_into=False)
            }
        )
