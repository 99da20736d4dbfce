"""The `seeds` of a case file, one class for each `shape`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from pyocryst.cases.schema.fields import Number, Size, Table, level, quantity
from pyocryst.pbe import seeds

Count = Annotated[float, BeforeValidator(quantity("1/m**3", least=0))]
Edge = Annotated[float, BeforeValidator(level("m", least=0))]


class _Shape(Table):
    KINDS: ClassVar[dict[str, Any]] = {
        "normal": seeds.Normal,
        "log-normal": seeds.LogNormal,
        "exponential": seeds.Exponential,
        "tabulated": seeds.Tabulated,
        "moments": seeds.Moments,
        "none": lambda: None,
    }

    @model_validator(mode="after")
    def _check(self) -> "_Shape":
        self.build()
        return self

    def build(self) -> seeds.Seeds | None:
        given = self.model_dump()
        return self.KINDS[given.pop("shape")](**given)


class PeakTable(_Shape):
    shape: Literal["normal", "log-normal"]
    number: Count
    mean: Size
    std: Size


class ExponentialTable(_Shape):
    shape: Literal["exponential"]
    number: Count
    mean: Size


class TabulatedTable(_Shape):
    shape: Literal["tabulated"]
    number: Count
    edges: list[Edge]
    fractions: list[Number]
    basis: Literal["number", "volume"] = "number"


class MomentsTable(_Shape):
    shape: Literal["moments"]
    values: list[Number]


class NoSeeds(_Shape):
    shape: Literal["none"]


def _spellings(given: Any) -> Any:
    if isinstance(given, dict) and given.get("shape") == "lognormal":
        return {**given, "shape": "log-normal"}
    return {"shape": "none"} if given == "none" else given


SeedsTable = Annotated[
    PeakTable | ExponentialTable | TabulatedTable | MomentsTable | NoSeeds,
    Field(discriminator="shape"),
    BeforeValidator(_spellings),
]
