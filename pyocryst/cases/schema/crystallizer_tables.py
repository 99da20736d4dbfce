"""The [crystallizer] table of a case file, one class for each `type`."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, model_validator

from pyocryst.cases.schema.fields import Table, each, positive, quantity, whole
from pyocryst.cases.schema.material_table import Formula
from pyocryst.crystallizers.tube import MAX_CELLS, Tube
from pyocryst.errors import InputError

MAX_STAGES = 50
Recycle = Annotated[float, BeforeValidator(quantity("", least=0)), Field(le=0.99)]


class UnitTable(Table):
    """Any unit of a process. The defaults suit one that holds no slurry."""

    PORTS: ClassVar[tuple[str, ...]] = ("outlet",)
    """Where slurry leaves."""
    SIZE_LAWS: ClassVar[tuple[str, ...]] = ()
    """The keys that are formulas of a crystal's size."""

    @property
    def places(self) -> int:
        """The number of its well-mixed stages or cells."""
        return 0

    @property
    def sections(self) -> int:
        """The number of its stages, or segments of a jacket, each of which has inputs of its own."""
        return 1

    @property
    def holdup(self) -> float:
        """m³ of slurry."""
        return 0.0

    def size_laws(self) -> dict[str, str]:
        """The formulas among its SIZE_LAWS that are given, by key."""
        return self.model_dump(include=set(self.SIZE_LAWS), exclude_none=True)


class JacketableTable(UnitTable):
    """A crystallizer, which may have a wall that passes heat, and a jacket around that."""

    WALL: ClassVar[str] = "UA"

    @property
    def has_wall(self) -> bool:
        return getattr(self, self.WALL) is not None

    @property
    def has_jacket(self) -> bool:
        return dict(self)["jacket_volume"] is not None

    @model_validator(mode="after")
    def _check_jacket(self) -> "JacketableTable":
        if self.has_jacket and not self.has_wall:
            raise InputError(f"{self.WALL}: a jacket needs both jacket_volume and {self.WALL}; add it")
        return self


class MsmprTable(JacketableTable):
    SIZE_LAWS = ("product_removal", "fines_removal")

    recycle: Recycle = 0.0
    type: Literal["msmpr"]
    stages: Annotated[int, whole(1, MAX_STAGES)] = 1
    volume: Annotated[float | list[float], each(quantity("m**3", above=0))]
    jacket_volume: Annotated[float | list[float] | None, each(quantity("m**3", above=0))] = None
    UA: Annotated[float | list[float] | None, each(quantity("W/K", least=0))] = None
    product_removal: Formula | None = None
    fines_removal: Formula | None = None

    @model_validator(mode="after")
    def _check(self) -> "MsmprTable":
        self.vessels()
        return self

    def vessels(self) -> list[dict[str, float]]:
        """The sizes of each stage."""
        sizes = {key: self._per_stage(key) for key in ("volume", "jacket_volume", "UA")}
        return [{key: values[i] for key, values in sizes.items()} for i in range(self.stages)]

    def _per_stage(self, key: str) -> list[float]:
        given = getattr(self, key)
        if isinstance(given, list) and len(given) != self.stages:
            raise InputError(f"{key}: {len(given)} values for {self.stages} stages; give one, or one for each")
        return given if isinstance(given, list) else [given] * self.stages

    @property
    def places(self) -> int:
        return self.stages

    @property
    def sections(self) -> int:
        return self.stages

    @property
    def holdup(self) -> float:
        return sum(self._per_stage("volume"))


class TubularTable(JacketableTable):
    WALL = "U"

    recycle: Recycle = 0.0
    type: Literal["tubular"]
    length: Annotated[float, positive("m")]
    diameter: Annotated[float, positive("m")]
    jacket_volume: Annotated[float, positive("m**3")] | None = None
    U: Annotated[float, BeforeValidator(quantity("W/(m**2*K)", least=0))] | None = None
    cells: Annotated[int, whole(1, MAX_CELLS)] = 10
    dispersion: Annotated[float, BeforeValidator(quantity("m**2/s", least=0))] = 0.0
    transport: str = "upwind"
    segments: Annotated[int, whole(1, MAX_CELLS)] = 1
    coolant_direction: str | list[str] = "co-current"

    @model_validator(mode="after")
    def _check(self) -> "TubularTable":
        self.build()
        return self

    def build(self) -> Tube:
        return Tube(**self.model_dump(include=TubularTable.model_fields.keys() - {"type", "recycle"}))

    @property
    def places(self) -> int:
        return self.cells

    @property
    def sections(self) -> int:
        return self.segments

    @property
    def holdup(self) -> float:
        return math.pi / 4 * self.diameter**2 * self.length


class BatchTable(JacketableTable):
    PORTS = ()
    SIZE_LAWS = ("fines_removal",)

    type: Literal["batch"]
    volume: Annotated[float, positive("m**3")] | None = None
    jacket_volume: Annotated[float, positive("m**3")] | None = None
    UA: Annotated[float, BeforeValidator(quantity("W/K", least=0))] | None = None
    fines_removal: Formula | None = None

    @model_validator(mode="after")
    def _check(self) -> "BatchTable":
        if self.has_wall and self.volume is None:
            raise InputError("volume: a batch that exchanges heat through a wall needs its volume; add it")
        return self

    @property
    def places(self) -> int:
        return 1

    @property
    def holdup(self) -> float:
        return self.volume or 0.0


CrystallizerTable = Annotated[MsmprTable | TubularTable | BatchTable, Field(discriminator="type")]
