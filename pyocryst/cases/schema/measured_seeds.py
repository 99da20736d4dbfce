"""Seeds as a laboratory knows them, from a sizer's file and by mass, turned into a shape and a number."""

import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyocryst.cases.schema.fields import Table, quantity, validate
from pyocryst.cases.schema.process_tables import MaterialTable
from pyocryst.cases.schema.seed_tables import SeedsTable
from pyocryst.errors import InputError, under
from pyocryst.io.psd.size_sample import SizeSample

WIDEST = 1.1
"""The largest ratio of a class's edges. Seeds spread evenly over a wider one would not keep the measured means."""


class _FileTable(Table):
    file: str
    sample: str | int | None = None
    sheet: str | None = None
    unit: str | None = None
    basis: str | None = None
    kind: str | None = None
    edges: str | None = None
    layout: str | None = None
    number: Any = None
    mass: Any = None


class _Holder(Table):
    seeds: SeedsTable


def anchor(document: dict[str, Any], folder: Path) -> None:
    """Make the paths of the seeds' files start from `folder`, in place."""
    for _, seeds in _seed_tables(document):
        if isinstance(seeds.get("file"), str):
            seeds["file"] = os.path.abspath(folder / os.path.expanduser(seeds["file"].replace("\\", "/")))


def resolved(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document with each file of seeds tabulated, and each mass as a number."""
    result = dict(document)
    for section, seeds in _seed_tables(document):
        with under(f"{section}.seeds"):
            if "mass" in seeds and "number" in seeds:
                raise InputError("mass: the seeds have a number too; give only one of the two")
            seeds = _tabulated(seeds) if "file" in seeds else seeds
        if "mass" in seeds:
            seeds = _counted(seeds, section, document)
        result[section] = {**document[section], "seeds": seeds}
    return result


def _seed_tables(document: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for section in ("feed", "initial"):
        if isinstance(table := document.get(section), dict) and isinstance(table.get("seeds"), dict):
            yield section, table["seeds"]


def _tabulated(given: dict[str, Any]) -> dict[str, Any]:
    from pyocryst.io.psd.size_file import read_sizes

    if "shape" in given:
        raise InputError("shape: the file gives the shape; write the seeds as { file = ..., mass = ... }")
    table = validate(_FileTable, given)
    amount: dict[str, Any] = {key: given[key] for key in ("number", "mass") if key in given}
    if not amount:
        raise InputError('the amount is missing; add number = 1e8 (per m³) or mass = "2 g/L"')
    options = {key: str(x) for key, x in table.model_dump(exclude={"file", *amount}, exclude_none=True).items()}
    try:
        sample, *others = read_sizes(table.file, **options)
    except InputError as error:
        raise InputError(f"file: {_as_keys(str(error))}") from None
    if others:
        names = ", ".join(f'"{one.name}"' for one in [sample, *others][:16])
        raise InputError(f"sample: {table.file} has {len(others) + 1} samples; set this key to one of {names}")
    for warning in sample.warnings:
        warnings.warn(f"{table.file}: {_as_keys(warning)}", stacklevel=1)
    return {"shape": "tabulated", **amount, **_classes(sample)}


def _as_keys(message: str) -> str:
    """A case has keys where `psd` has options."""
    return re.sub(r"(?<!\S)--(unit|basis|kind|edges|layout|sheet|sample)\b", r"seeds.\1", message)


def _classes(sample: SizeSample) -> dict[str, Any]:
    """The classes from the first to the last that hold something, with wide ones divided."""
    basis = "number" if sample.basis == "number" else "volume"
    shares = sample.shares(basis)
    filled = np.flatnonzero(shares)
    edges, fractions = [float(sample.edges[filled[0]])], []
    for i in range(filled[0], filled[-1] + 1):
        low, high = sample.edges[i : i + 2].tolist()
        parts = math.ceil(math.log(high / low, WIDEST)) if low > 0 and shares[i] > 0 else 1
        edges += [low * (high / low) ** (k / parts) for k in range(1, parts)] + [high]
        fractions += [float(shares[i]) / parts] * parts
    return {"edges": edges, "fractions": fractions, "basis": basis}


def _counted(given: dict[str, Any], section: str, document: Mapping[str, Any]) -> dict[str, Any]:
    shape = {key: value for key, value in given.items() if key != "mass"}
    with under("material"):
        material = validate(MaterialTable, document.get("material", {}))
    with under(section):
        if shape.get("shape") in ("moments", "none"):
            raise InputError(f'seeds.mass: the shape "{shape["shape"]}" fixes the amount; remove this key')
        one = validate(_Holder, {"seeds": {**shape, "number": 1.0}}).seeds.build()
    assert one is not None
    with under(f"{section}.seeds.mass"):
        mass = _per_volume(given["mass"], material, document.get("crystallizer") if section == "initial" else None)
    return {**shape, "number": mass / (material.crystal_density * material.shape_factor * float(one.moment(3)))}


def _per_volume(mass: Any, material: MaterialTable, vessel: Any) -> float:
    """kg/m³, from that, from a ratio to the solvent, or from what is put into each vessel."""
    for unit in ("kg/m**3", "kg/kg", "kg"):
        try:
            number = quantity(unit, least=0)(mass)
        except InputError as error:
            if " measures " in str(error):
                continue
            raise
        if unit != "kg":
            return number * (material.liquid_density if unit == "kg/kg" else 1)
        if isinstance(vessel, dict) and "volume" in vessel and not isinstance(vessel["volume"], list):
            return number / quantity("m**3", above=0)(vessel["volume"])
    raise InputError(
        f'"{mass}" does not fit; give a mass per volume such as "2 g/L", or per mass of solvent such as "2 g/kg". '
        "A plain mass suits only [initial], with one crystallizer.volume"
    )
