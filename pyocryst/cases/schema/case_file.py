"""A whole case file, checked and in SI."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import model_validator

from pyocryst.cases.schema import keys, signals
from pyocryst.cases.schema.control_tables import MAX_STEPS, ControlTable, InputTable, RunTable, in_units_of_signal
from pyocryst.cases.schema.crystallizer_tables import BatchTable, CrystallizerTable
from pyocryst.cases.schema.fields import FormulaTable, Table, Varying, extremes, first, resolve_formulas, varies
from pyocryst.cases.schema.fit_tables import FitTable
from pyocryst.cases.schema.pbe_table import PbeTable
from pyocryst.cases.schema.process_tables import CoolantTable, FeedTable, InitialTable, MaterialTable
from pyocryst.cases.schema.uncertainty_tables import CampaignTable, EstimatorTable, SensorTables
from pyocryst.chemistry.law_checks import check_laws
from pyocryst.control.goal import Input
from pyocryst.crystallizers.fluids import Coolant, Slurry
from pyocryst.errors import InputError, under
from pyocryst.pbe.default_grid import suggest_grid
from pyocryst.pbe.grid import Grid
from pyocryst.pbe.method import Method
from pyocryst.pbe.seeds import Seeds

FORMAT = 1
MAX_STATES = 20_000
MAX_PAIRS = 1_000_000


class CaseFile(Table):
    format: int = FORMAT
    material: MaterialTable
    crystallizer: CrystallizerTable
    feed: FeedTable | None = None
    initial: InitialTable | None = None
    coolant: CoolantTable | None = None
    pbe: PbeTable = PbeTable()
    inputs: Annotated[dict[str, InputTable], in_units_of_signal(signals.INPUTS, least=0.0)]
    run: RunTable
    control: ControlTable | None = None
    sensors: SensorTables | None = None
    estimator: EstimatorTable | None = None
    campaign: CampaignTable | None = None
    fit: FitTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, given: Any) -> Any:
        if (found := given.get("format", FORMAT)) not in (FORMAT, str(FORMAT)) or isinstance(found, bool):
            raise InputError(
                f"format: this release reads format {FORMAT}, not {found!r}; upgrade pyocryst, or correct it"
            )
        return given

    @model_validator(mode="after")
    def _check(self) -> "CaseFile":
        """Everything that can be refused without building the model."""
        resolve_formulas(self, self.material.parameters, self.run.steps * self.run.sample_time)
        self._check_tables()
        self.input_targets()
        for name, table in self.inputs.items():
            with under(f"inputs.{name}"):
                Input(table.min, table.max)
                if isinstance(table.value, float | FormulaTable):  # pairs that leave the range get a warning
                    for number in extremes(table.value):
                        check_within(table, number)
        with under("material"):
            material = self.material.build()
            check_laws(material, self._source_temperature())
        with under("pbe"):
            method = self.method
        with under("pbe.method"):
            method.check(material)
        for seeds in self._seeds():
            with under("pbe"):
                method.discretise(seeds)
        self._check_size(method.size, material.has("agglomeration") or material.has("breakage"))
        return self

    def _check_tables(self) -> None:
        closed, jacketed = isinstance(self.crystallizer, BatchTable), self.crystallizer.jackets > 0
        if closed and self.feed is not None:
            raise InputError("feed: a batch has no feed; put its contents in [initial]")
        for key, needed in (("feed", not closed), ("initial", closed), ("coolant", jacketed)):
            if needed and getattr(self, key) is None:
                raise InputError(f"{key}: this key is missing; add it")
        if self.coolant is not None and not jacketed:
            raise InputError("coolant: this batch has no jacket; remove it, or add crystallizer.jacket_volume and UA")
        if closed and jacketed and self.initial and self.initial.temperature is None:
            raise InputError("initial.temperature: this key is missing; add it")

    def _check_size(self, states: int, pairs: bool) -> None:
        places = self.crystallizer.places
        if self.run.steps > (most := MAX_STEPS // places):
            raise InputError(f"run.steps: too many for {places} stages or cells; use at most {most:,}")
        for count, limit, what in (
            (states + 3, MAX_STATES, "states"),
            (pairs * states**2, MAX_PAIRS, "pairs of classes"),
        ):
            if places * count > limit:
                raise InputError(
                    f"pbe.classes: {places * count:,} {what} exceed the limit of {limit:,}; use fewer classes, "
                    "elements, cells or stages"
                )

    def input_values(self) -> dict[str, Varying]:
        """Each input's value or schedule. A feed or coolant value with a schedule is an input too."""
        listed = {name: table.value for name, table in self.inputs.items()}
        inline = self._inline_values()
        return listed | {name: given for name, given in inline.items() if varies(given) and name not in listed}

    def _inline_values(self) -> dict[str, Any]:
        """What may become an input, as the other tables give it."""
        feed = {"T_feed": self.feed.temperature, "c_feed": self.feed.concentration} if self.feed else {}
        return feed | ({"T_coolant": self.coolant.temperature} if self.coolant else {})

    @property
    def optional_inputs(self) -> list[str]:
        """The feed's and the coolant's values, which are inputs only if the case makes them so."""
        return list(self._inline_values())

    def first_values(self) -> dict[str, Any]:
        """Each input at time zero, and each value that could be one."""
        return {name: first(given) for name, given in (self._inline_values() | self.input_values()).items()}

    def input_targets(self) -> dict[str, str]:
        """The model's input behind each of the case's. A bare name stands for the last stage's."""
        given, jackets = self.input_values(), [f"F_jacket_{i + 1}" for i in range(self.crystallizer.jackets)]
        required = (["F_feed"] if self.feed else []) + jackets or ["T"]
        targets = {name: name for name in (*required, *self.optional_inputs)}
        if jackets and jackets[-1] not in given:
            targets["F_jacket"] = jackets[-1]
        for name in given:
            if name not in targets:
                raise InputError(
                    f"inputs.{name}: this crystallizer has no such input; remove it, or use one of {', '.join(targets)}"
                )
        targets = {name: targets[name] for name in given}
        for name in required:
            if name not in targets.values():
                name = "F_jacket" if jackets == [name] else name
                raise InputError(f"inputs.{name}: this input is missing; add {name} = {{ value = ... }}")
        return targets

    def _source_temperature(self) -> float:
        values = self.first_values()
        return values.get("T_feed") or (self.initial and self.initial.temperature) or values["T"]

    def feed_slurry(self) -> Slurry:
        """The feed at time zero, or what a batch is made from: a solution saturated at its initial temperature."""
        seeds = self.feed.seeds.build() if self.feed and self.feed.seeds else None
        return Slurry(self._source_temperature(), self.first_values().get("c_feed", "saturated"), seeds)

    def initial_slurry(self) -> Slurry:
        """The vessels' contents at time zero, with the concentration as a number."""
        feed, table, material = self.feed_slurry(), self.initial or InitialTable(), self.material.build()
        temperature = table.temperature or feed.temperature
        source = feed if table.concentration is None else Slurry(temperature, table.concentration)
        seeds = table.seeds.build() if table.seeds else feed.seeds
        return Slurry(self.first_values().get("T", temperature), source.solute(material), seeds)

    def coolant_supply(self) -> Coolant | None:
        """The coolant at time zero."""
        table = self.coolant
        return Coolant(self.first_values()["T_coolant"], table.density, table.heat_capacity) if table else None

    def _seeds(self) -> list[Seeds]:
        found = (self.feed_slurry().seeds, self.initial_slurry().seeds)
        return [seeds for seeds in found if seeds is not None and seeds.number > 0]

    @cached_property
    def method(self) -> Method:
        """The population balance method, on a grid that suits the case where [pbe] gives none."""
        return self.pbe.build(self._suggest_grid, self.material.agglomeration is not None)

    def fixed_grid(self) -> dict[str, Any]:
        """The override that keeps the size grid, if there is one, when other keys change."""
        grid = getattr(self.method, "grid", None)
        return {} if grid is None else {"pbe.edges": list(grid.edges)}

    def _suggest_grid(self, classes: int | None) -> Grid:
        def reached(name: str) -> list[float]:
            given, table = (self._inline_values() | self.input_values()).get(name), self.inputs.get(name)
            values = extremes(given) if varies(given) else [given]
            return [x for x in values + ([table.min, table.max] if table else []) if isinstance(x, float)]

        material, table, duration = self.material.build(), self.crystallizer, self.run.steps * self.run.sample_time
        contents = [self.feed_slurry(), self.initial_slurry()] if self.feed else [self.initial_slurry()]
        richest = [slurry.solute(material) for slurry in contents] + reached("c_feed")
        richest += [
            float(material.saturation(t)) for t in reached("T_feed") if contents[0].concentration == "saturated"
        ]
        coldest = min(contents[-1].temperature, *reached("T_coolant"), *reached("T_feed"), *reached("T"))
        tanks, stay = None, duration
        if not isinstance(table, BatchTable) and (flow := min(reached("F_feed"))) > 0:
            tanks, stay = 1 if table.recycle else table.places, table.holdup / flow
        arguments: dict[str, Any] = {"concentration": max(richest), "coldest": coldest, "classes": classes}
        arguments |= {"duration": duration, "lengthen": self.pbe.max_size is None}
        return suggest_grid(material, self._seeds(), residence_time=stay, tanks=tanks, **arguments)

    @cached_property
    def numbers(self) -> dict[str, float]:
        """Every real-valued key of the process, in SI."""
        return keys.numbers(self.model_dump(exclude_none=True))

    @property
    def has_crystals(self) -> bool:
        """Whether seeds or nucleation can ever put a crystal into a vessel."""
        return self.material.nucleation is not None or bool(self._seeds())

    def signal_names(self) -> list[str]:
        """The columns that a run will have, beside the time."""
        absent = {*signals.FIGURES} - {*self.method.FIGURES} | (set() if self.crystallizer.jackets else {"T_jacket"})
        outputs = [name for name in signals.OUTPUTS if name not in absent]
        numbered = [f"{name}_{i + 1}" for i in range(self.crystallizer.places) for name in outputs]
        return list(dict.fromkeys([*self.input_values(), *outputs, *numbered]))


def check_within(table: InputTable, number: float) -> None:
    """Refuse an input's value outside its own range."""
    if not table.admits(number):
        raise InputError(f"value: {number:g} is outside min and max; change it, or widen them")
