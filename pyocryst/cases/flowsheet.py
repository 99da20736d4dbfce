"""The Pyomo flowsheet that a case file describes."""

from typing import Any

from idaes.core import FlowsheetBlock
from pyomo.core import ConcreteModel, Constraint, RangeSet
from pyomo.environ import units
from pyomo.network import Arc

from pyocryst.cases.fields import first
from pyocryst.cases.process_tables import InitialTable
from pyocryst.cases.schema import CaseFile
from pyocryst.crystallizers.crystallizer import Coolant
from pyocryst.crystallizers.feed import Feed, Slurry
from pyocryst.crystallizers.initialization import initialize
from pyocryst.crystallizers.msmpr import MSMPR, Vessel
from pyocryst.crystallizers.properties import constant
from pyocryst.errors import under
from pyocryst.simulation.system import System


def build_system(case: CaseFile) -> System:
    """The case's flowsheet, initialised, with its inputs and outputs under their case-file names."""
    values = {name: first(given) for name, given in case.input_values().items()}
    feed = _feed(case, values)
    coolant = Coolant(
        values.get("T_coolant", first(case.coolant.temperature)), case.coolant.density, case.coolant.heat_capacity
    )
    shared = {"material": case.material.build(), "pbe": case.pbe.build()}
    model = ConcreteModel(name="case")
    model.fs = fs = FlowsheetBlock(dynamic=True, time_set=[0, case.run.sample_time], time_units=units.s)
    fs.feed = Feed(**shared, slurry=feed, flow=values.get("F_feed", 0.0))
    with under("crystallizer"):
        vessels, required = _cascade(fs, case, {**shared, "coolant": coolant})
    variables = {"F_feed": fs.feed.flow, **required, "T_feed": fs.feed.T, "c_feed": fs.feed.c, "T_coolant": None}
    inputs = {name: variables[target] for name, target in case.input_targets().items()}
    if "T_coolant" in inputs:
        inputs["T_coolant"] = _common_coolant(fs, vessels, coolant)
    for name, variable in inputs.items():
        variable.fix(values[name])
    if case.initial is not None:
        for vessel in vessels:
            vessel.fix_initial(_initial(case.initial, feed, fs.feed.c[0].value), case.initial.jacket_temperature)
    initialize(model)
    places = [vessel.signals(0, block) for vessel in vessels for block in vessel.compartments()]
    outputs = {**places[-1], **{f"{name}_{i}": e for i, place in enumerate(places, 1) for name, e in place.items()}}
    return System(model, inputs, outputs, time=fs.time)


def _feed(case: CaseFile, values: dict[str, float]) -> Slurry:
    table = case.feed
    concentration = table.concentration if table.concentration == "saturated" else first(table.concentration)
    seeds = table.seeds.build() if table.seeds else None
    return Slurry(values.get("T_feed", first(table.temperature)), values.get("c_feed", concentration), seeds)


def _initial(table: InitialTable, feed: Slurry, feed_concentration: float) -> Slurry:
    seeds = table.seeds.build() if table.seeds else feed.seeds
    concentration = feed_concentration if table.concentration is None else table.concentration
    return Slurry(table.temperature or feed.temperature, concentration, seeds)


def _cascade(fs: Any, case: CaseFile, shared: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    table = case.crystallizer
    sizes = zip(*map(table.per_stage, ("volume", "jacket_volume", "UA")), strict=True)
    fs.stages = RangeSet(table.stages)
    fs.stage = MSMPR(fs.stages, initialize={i: {**shared, "vessel": Vessel(*size)} for i, size in enumerate(sizes, 1)})
    sources = [fs.feed, *fs.stage.values()]
    fs.transfer = Arc(fs.stages, rule=lambda b, i: {"source": sources[i - 1].outlet, "destination": b.stage[i].inlet})
    return list(fs.stage.values()), {f"F_jacket_{i}": stage.F_jacket for i, stage in fs.stage.items()}


def _common_coolant(fs: Any, vessels: list[Any], coolant: Coolant) -> Any:
    """One supply temperature for every jacket."""
    constant(fs, "T_coolant", coolant.temperature, units.K, "Coolant supply", fs.time)
    for vessel in vessels:
        vessel.T_coolant.unfix()
        vessel.supply = Constraint(fs.time, rule=lambda b, t: b.T_coolant[t] == b.flowsheet().T_coolant[t])
    return fs.T_coolant
