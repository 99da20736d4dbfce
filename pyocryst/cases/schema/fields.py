"""The kinds of value in a case file: quantities with units, schedules, and tables that refuse unknown keys."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from pyocryst.errors import InputError, placed, suggest
from pyocryst.io.units import to_si
from pyocryst.simulation.schedule import Profile, Schedule

Steps = float | list[tuple[float, float]]
"""A constant, or [time, value] pairs."""
Reader = Callable[[Any], float]
COLDEST = 150.0
LARGEST = 1.0
EXTREME = 1e30
"""No quantity is larger, and no divisor is smaller than its inverse, so that costs and moments stay finite."""


class Table(BaseModel):
    """A table of a case file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"{key}: unknown key; {suggest(key, cls.model_fields)}")
        return given


def quantity(unit: str, *, least: float | None = None, above: float | None = None, difference: bool = False) -> Reader:
    """Reads a number in SI, or text with a unit."""

    def read(given: Any) -> float:
        if isinstance(given, bool) or not isinstance(given, int | float | str):
            raise InputError(f"expected a number{f' in {unit}, or text with a unit' if unit else ''}; give one value")
        number = to_si(given, unit, difference=difference)
        if least is not None and number < least:
            raise InputError(f"{given} is impossible; use {least:g} or more")
        if above is not None and number <= above:
            raise InputError(f"{given} is impossible; use a value above {above:g}")
        if abs(number) > EXTREME or (above is not None and number < 1 / EXTREME):
            raise InputError(f"{number:g} is out of range; use a size from {1 / EXTREME:g} to {EXTREME:g}")
        return number

    return read


def level(unit: str, least: float | None = None) -> Reader:
    """As `quantity`, and catches a temperature or a crystal size whose unit was left out."""

    def read(given: Any) -> float:
        number = quantity(unit, least=least)(given)
        if unit == "K" and number < COLDEST:
            raise InputError(f'{number:g} K is colder than {COLDEST:g} K; for Celsius write "{number:g} degC"')
        if unit == "m" and number > LARGEST:
            raise InputError(f'{number:g} m is no size for a crystal; for micrometres write "{number:g} um"')
        return number

    return read


def steps(read: Reader) -> Callable[[Any], Steps]:
    """Reads a value, or a list of [time, value] pairs."""

    def read_steps(given: Any) -> Steps:
        if not isinstance(given, list | tuple):
            return read(given)
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given):
            raise InputError("a schedule is a list of pairs; write [[0, first], [600, second]]")
        pairs = [(quantity("s")(time), read(number)) for time, number in given]
        if Schedule(pairs).times[0] < 0:
            raise InputError(f"time {pairs[0][0]:g} is before the run; start the schedule at 0")
        return pairs

    return read_steps


def profile(given: Steps) -> Profile:
    """A constant as it is, and pairs as a Schedule."""
    return Schedule(given) if isinstance(given, list) else given


def first(given: Steps) -> float:
    """The value at time zero."""
    return Schedule(given)(0.0) if isinstance(given, list) else given


def whole(least: int, most: int) -> BeforeValidator:
    """Reads a count within its stated limits."""

    def read(given: Any) -> int:
        if isinstance(given, str):
            given = to_si(given, "")
        if isinstance(given, float) and given.is_integer():
            given = int(given)
        if isinstance(given, bool) or not isinstance(given, int) or not least <= given <= most:
            raise InputError(f"{given!r} is out of range; use a whole number from {least} to {most:,}")
        return given

    return BeforeValidator(read)


def positive(unit: str) -> BeforeValidator:
    """Reads a quantity above zero."""
    return BeforeValidator(quantity(unit, above=0))


def each(read: Reader) -> BeforeValidator:
    """Reads one value for all stages, or a list with one for each."""
    return BeforeValidator(lambda given: list(map(read, given)) if isinstance(given, list) else read(given))


Number = Annotated[float, BeforeValidator(quantity(""))]
Temperature = Annotated[float, BeforeValidator(level("K"))]
Size = Annotated[float, BeforeValidator(level("m")), positive("m")]
T = TypeVar("T", bound=Table)


def validate(table: type[T], given: Any) -> T:
    """A checked table, or an InputError with the dotted key of its first fault."""
    try:
        return table.model_validate(given)
    except ValidationError as errors:
        raise InputError(_explain(errors.errors()[0], given)) from None


def _explain(error: Any, given: Any) -> str:
    path = []
    for i, part in enumerate(error["loc"]):  # without the tags that pydantic inserts for unions
        if isinstance(given, dict) and (part in given or (error["type"] == "missing" and i == len(error["loc"]) - 1)):
            path.append(str(part))
            given = given.get(part)
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            message = str(context["error"])
        case "missing":
            message = "this key is missing; add it"
        case "union_tag_not_found":
            message = f"{context['discriminator'][1:-1]}: this key is missing; add it"
        case "union_tag_invalid":
            choices = context["expected_tags"].replace("'", "").split(", ")
            key, tag = context["discriminator"][1:-1], context["tag"]
            message = f'{key}: "{tag}" is unknown; {suggest(tag, choices)}'
        case "literal_error":
            message = f"{error['input']!r} is unknown; use {context['expected']}".replace("'", '"')
        case "model_type" | "dict_type" | "model_attributes_type":
            message = f"expected a table, not {error['input']!r}; write {{ key = value }} or a [section]"
        case _:
            message = f"{error['input']!r} does not fit; {error['msg'].replace('Input', 'it', 1)}"
    return placed(".".join(path), message)
