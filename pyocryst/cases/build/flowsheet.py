"""The Pyomo flowsheet that a case file describes."""

from itertools import pairwise
from typing import Any

from idaes.core import FlowsheetBlock
from pyomo.core import ConcreteModel, Constraint, RangeSet
from pyomo.environ import units
from pyomo.network import Arc

from pyocryst.cases.schema.case_file import CaseFile
from pyocryst.cases.schema.crystallizer_tables import BatchTable, MsmprTable, TubularTable
from pyocryst.crystallizers.batch import Batch
from pyocryst.crystallizers.feed import Feed
from pyocryst.crystallizers.initialization import initialize
from pyocryst.crystallizers.junctions import Mixer, Splitter
from pyocryst.crystallizers.msmpr import MSMPR
from pyocryst.crystallizers.properties import constant
from pyocryst.crystallizers.tubular import Tubular
from pyocryst.crystallizers.vessel import Vessel
from pyocryst.errors import under
from pyocryst.simulation.system import System

Built = tuple[list[Any], dict[str, Any]]
"""Crystallizers from inlet to outlet, and the variables that can be inputs."""


def build_system(case: CaseFile) -> System:
    """The case's flowsheet, initialised, with its inputs and outputs under their case-file names."""
    model = ConcreteModel(name="case")
    model.fs = fs = FlowsheetBlock(dynamic=True, time_set=[0, case.run.sample_time], time_units=units.s)
    common = {"material": case.material.build(), "pbe": case.method}
    table = case.crystallizer
    with under("crystallizer"):
        if isinstance(table, BatchTable):
            vessels, variables = _batch(fs, case, table, common)
        else:
            vessels, variables = _continuous(fs, case, table, common)
    values, targets = case.first_values(), case.input_targets()
    if "T_coolant" in targets:
        variables["T_coolant"] = _common_coolant(fs, vessels, values["T_coolant"])
    inputs = {name: variables[target] for name, target in targets.items()}
    for name, variable in inputs.items():
        variable.fix(values[name])
    if case.initial is not None:
        for vessel in vessels:
            vessel.fix_initial(case.initial_slurry(), case.initial.jacket_temperature)
    initialize(model)
    places = [vessel.signals(0, block) for vessel in vessels for block in vessel.compartments()]
    outputs = {name: signal for name, signal in places[-1].items() if name not in inputs}
    outputs |= {f"{name}_{i}": signal for i, place in enumerate(places, 1) for name, signal in place.items()}
    return System(model, inputs, outputs, time=fs.time, autonomous=True)


def last_crystallizer(system: System) -> Any:
    """The unit that a case's product leaves."""
    return [block for block in system.model.block_data_objects() if hasattr(block, "compartments")][-1]


def _batch(fs: Any, case: CaseFile, table: BatchTable, common: dict[str, Any]) -> Built:
    if not table.jackets:
        fs.batch = Batch(**common, slurry=case.initial_slurry())
        return [fs.batch], {"T": fs.batch.T}
    vessel = Vessel(**table.model_dump(exclude={"type"}))
    fs.batch = Batch(**common, slurry=case.initial_slurry(), vessel=vessel, coolant=case.coolant_supply())
    return [fs.batch], {"F_jacket_1": fs.batch.F_jacket}


def _continuous(fs: Any, case: CaseFile, table: MsmprTable | TubularTable, common: dict[str, Any]) -> Built:
    fs.feed = Feed(**common, slurry=case.feed_slurry(), flow=case.first_values()["F_feed"])
    cooled = {**common, "coolant": case.coolant_supply()}
    if isinstance(table, TubularTable):
        fs.tube = Tubular(**cooled, tube=table.build())
        vessels, jackets = [fs.tube], fs.tube.segment
    else:
        settings = {i: {**cooled, "vessel": Vessel(*sizes)} for i, sizes in enumerate(table.vessels(), 1)}
        fs.stage = MSMPR(RangeSet(table.stages), initialize=settings)
        vessels, jackets = list(fs.stage.values()), fs.stage
    line = [fs.feed, *vessels]
    if table.recycle:
        fs.mixer, fs.splitter = Mixer(**common), Splitter(**common, fraction=table.recycle)
        fs.recycle = Arc(source=fs.splitter.side, destination=fs.mixer.side)
        line = [fs.feed, fs.mixer, *vessels, fs.splitter]
    for i, (source, destination) in enumerate(pairwise(line), 1):
        fs.add_component(f"pipe_{i}", Arc(source=source.outlet, destination=destination.inlet))
    flows = {f"F_jacket_{i}": jacket.F_jacket for i, jacket in jackets.items()}
    return vessels, {"F_feed": fs.feed.flow, "T_feed": fs.feed.T, "c_feed": fs.feed.c, **flows}


def _common_coolant(fs: Any, vessels: list[Any], temperature: float) -> Any:
    """One supply temperature for every jacket."""
    constant(fs, "T_coolant", temperature, units.K, "Coolant supply", fs.time)
    for vessel in vessels:
        vessel.T_coolant.unfix()
        vessel.supply = Constraint(fs.time, rule=lambda b, t: b.T_coolant[t] == b.flowsheet().T_coolant[t])
    return fs.T_coolant
