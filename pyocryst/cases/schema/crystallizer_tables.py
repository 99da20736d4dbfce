"""The [crystallizer] table of a case file, one class for each `type`."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from pyocryst.cases.schema.fields import Table, each, positive, quantity, whole
from pyocryst.crystallizers.tube import MAX_CELLS, Tube
from pyocryst.errors import InputError

MAX_STAGES = 50


class _Continuous(Table):
    recycle: Annotated[float, BeforeValidator(quantity("", least=0)), Field(le=0.99)] = 0.0


class MsmprTable(_Continuous):
    type: Literal["msmpr"]
    stages: Annotated[int, whole(1, MAX_STAGES)] = 1
    volume: Annotated[float | list[float], each(quantity("m**3", above=0))]
    jacket_volume: Annotated[float | list[float], each(quantity("m**3", above=0))]
    UA: Annotated[float | list[float], each(quantity("W/K", least=0))]

    @model_validator(mode="after")
    def _check(self) -> "MsmprTable":
        self.vessels()
        return self

    def vessels(self) -> list[tuple[float, float, float]]:
        return list(zip(*map(self._per_stage, ("volume", "jacket_volume", "UA")), strict=True))

    def _per_stage(self, key: str) -> list[float]:
        given = getattr(self, key)
        if isinstance(given, list) and len(given) != self.stages:
            raise InputError(f"{key}: {len(given)} values for {self.stages} stages; give one, or one for each")
        return given if isinstance(given, list) else [given] * self.stages

    @property
    def places(self) -> int:
        return self.stages

    @property
    def jackets(self) -> int:
        return self.stages

    @property
    def holdup(self) -> float:
        return sum(self._per_stage("volume"))


class TubularTable(_Continuous):
    type: Literal["tubular"]
    length: Annotated[float, positive("m")]
    diameter: Annotated[float, positive("m")]
    jacket_volume: Annotated[float, positive("m**3")]
    U: Annotated[float, BeforeValidator(quantity("W/(m**2*K)", least=0))]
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
        return Tube(**self.model_dump(exclude={"type", "recycle"}))

    @property
    def places(self) -> int:
        return self.cells

    @property
    def jackets(self) -> int:
        return self.segments

    @property
    def holdup(self) -> float:
        return math.pi / 4 * self.diameter**2 * self.length


class BatchTable(Table):
    type: Literal["batch"]
    volume: Annotated[float, positive("m**3")] | None = None
    jacket_volume: Annotated[float, positive("m**3")] | None = None
    UA: Annotated[float, BeforeValidator(quantity("W/K", least=0))] | None = None

    @model_validator(mode="after")
    def _check(self) -> "BatchTable":
        for key in ("volume", "jacket_volume", "UA") if self.jackets else ():
            if getattr(self, key) is None:
                raise InputError(f"{key}: a jacket needs volume, jacket_volume and UA; add it")
        return self

    @property
    def places(self) -> int:
        return 1

    @property
    def jackets(self) -> int:
        return int(self.jacket_volume is not None or self.UA is not None)


CrystallizerTable = Annotated[MsmprTable | TubularTable | BatchTable, Field(discriminator="type")]
