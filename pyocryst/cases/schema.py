"""A whole case file, checked and in SI."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from pyocryst.cases import signals
from pyocryst.cases.control_tables import MAX_STEPS, ControlTable, InputTable, RunTable, in_units_of_signal
from pyocryst.cases.fields import Steps, Table, first
from pyocryst.cases.process_tables import CoolantTable, FeedTable, InitialTable, MaterialTable, MsmprTable, PbeTable
from pyocryst.control.goal import Input
from pyocryst.errors import InputError, under

FORMAT = 1


class CaseFile(Table):
    format: int = FORMAT
    material: MaterialTable
    crystallizer: Annotated[MsmprTable, Field(discriminator="type")]
    feed: FeedTable
    initial: InitialTable | None = None
    coolant: CoolantTable
    pbe: PbeTable = PbeTable()
    inputs: Annotated[dict[str, InputTable], in_units_of_signal(signals.INPUTS, least=0.0)]
    run: RunTable
    control: ControlTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, given: Any) -> Any:
        if (found := given.get("format", FORMAT)) not in (FORMAT, str(FORMAT)) or isinstance(found, bool):
            raise InputError(
                f"format: this release reads format {FORMAT}, not {found!r}; upgrade pyocryst, or correct it"
            )
        return given

    @model_validator(mode="after")
    def _check_process(self) -> "CaseFile":
        """Everything that can be refused without building the model."""
        with under("material"):
            self.material.build().check_at(first(self.input_values().get("T_feed", self.feed.temperature)))
        with under("crystallizer"):
            for key in ("volume", "jacket_volume", "UA"):
                self.crystallizer.per_stage(key)
        if self.run.steps > (most := MAX_STEPS // self.crystallizer.stages):
            raise InputError(f"run.steps: too many for {self.crystallizer.stages} stages; use at most {most:,}")
        self.input_targets()
        return self

    @model_validator(mode="after")
    def _check_input_ranges(self) -> "CaseFile":
        for name, table in self.inputs.items():
            with under(f"inputs.{name}"):
                Input(table.min, table.max)
                if not isinstance(table.value, list):
                    check_within(table, table.value)
        return self

    def input_values(self) -> dict[str, Steps]:
        """Each input's value or schedule. A feed or coolant value with a schedule is an input too."""
        inline = {
            "T_feed": self.feed.temperature,
            "c_feed": self.feed.concentration,
            "T_coolant": self.coolant.temperature,
        }
        listed = {name: table.value for name, table in self.inputs.items()}
        return listed | {
            name: given for name, given in inline.items() if isinstance(given, list) and name not in listed
        }

    def input_targets(self) -> dict[str, str]:
        """The model's input behind each of the case's. A bare name stands for the last stage's."""
        given = self.input_values()
        required = ["F_feed", *(f"F_jacket_{i + 1}" for i in range(self.crystallizer.stages))]
        targets = {name: name for name in (*required, *signals.OPTIONAL_INPUTS)}
        if required[-1] not in given:
            targets["F_jacket"] = required[-1]
        for name in given:
            if name not in targets:
                raise InputError(
                    f"inputs.{name}: this crystallizer has no such input; remove it, or use one of {', '.join(targets)}"
                )
        targets = {name: targets[name] for name in given}
        for name in required:
            if name not in targets.values():
                raise InputError(f"inputs.{name}: this input is missing; add {name} = {{ value = ... }}")
        return targets

    @property
    def has_crystals(self) -> bool:
        """Whether seeds or nucleation can ever put a crystal into a vessel."""
        seeds = [table.seeds.build() for table in (self.feed, self.initial) if table and table.seeds]
        return self.material.nucleation is not None or any(found and found.number for found in seeds)

    def signal_names(self) -> list[str]:
        """The columns that a run will have, beside the time."""
        outputs = [name for name in signals.OUTPUTS if self.pbe.has_distribution or name not in signals.QUANTILES]
        numbered = [f"{name}_{i + 1}" for i in range(self.crystallizer.stages) for name in outputs]
        return [*self.input_values(), *outputs, *numbered]


def check_within(table: InputTable, number: float) -> None:
    """Refuse an input's value outside its own range."""
    if not table.admits(number):
        raise InputError(f"value: {number:g} is outside min and max; change it, or widen them")
