"""A whole case file, checked and in SI."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from pyocryst.cases import signals
from pyocryst.cases.control_tables import ControlTable, InputTable, RunTable, in_units_of_signal
from pyocryst.cases.fields import Steps, Table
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
        if (found := given.get("format", FORMAT)) != FORMAT or isinstance(found, bool):
            raise InputError(
                f"format: this release reads format {FORMAT}, not {found!r}; upgrade pyocryst, or correct it"
            )
        return given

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


def check_within(table: InputTable, number: float) -> None:
    """Refuse an input's value outside its own range."""
    if (table.min is not None and number < table.min) or (table.max is not None and number > table.max):
        raise InputError(f"value: {number:g} is outside min and max; change it, or widen them")
