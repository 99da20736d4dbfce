"""Read the size distributions in a file from a particle sizer, a sieve analysis or a spreadsheet."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pyocryst.errors import InputError, suggest, under
from pyocryst.io.psd import size_words as words
from pyocryst.io.psd.size_axis import Axis, numbers, read_axis
from pyocryst.io.psd.size_cells import MESHES, split_amount
from pyocryst.io.psd.size_classes import POSITIONS, Reading, build, stated_position
from pyocryst.io.psd.size_kinds import CUMULATIVE, KINDS, infer_kind
from pyocryst.io.psd.size_layouts import LAYOUTS, find_series, starts_with_sizes
from pyocryst.io.psd.size_sample import BASES, SizeSample
from pyocryst.io.psd.size_series import Series, decimal_commas
from pyocryst.io.tables.header import Row
from pyocryst.io.tables.pages import read_pages
from pyocryst.io.units import convert

_ALIASES = {"mass": "volume", "weight": "volume", "center": "centre", "cumulative": "undersize", "passing": "undersize"}


@dataclass(frozen=True)
class _Options:
    unit: str | None
    basis: str | None
    kind: str | None
    edges: str | None
    layout: str | None
    sample: str | None


def read_sizes(
    path: Path | str,
    *,
    unit: str | None = None,
    basis: str | None = None,
    kind: str | None = None,
    edges: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    sample: str | None = None,
) -> list[SizeSample]:
    """Read the size distributions in a sizer's export or a sieve table, as text or .xlsx.

    Each option overrides what the file would show. The samples' sizes are in m, whatever the file's unit; check their
    `assumed` and `warnings`. A file that cannot be read with confidence raises InputError.

    unit: Of the file's sizes: a length such as "um", or "mesh" or "tyler" for sieve numbers.
    basis: What the values measure: "volume" (or "mass"), "number", "length" or "area".
    kind: The values are a "fraction", "density", "log-density", "undersize" or "oversize".
    edges: A listed size is its class's "lower" edge, "upper" edge or "centre".
    layout: The samples are "columns" or "rows".
    sheet: The workbook's sheet. By default the first that has a distribution.
    sample: The name of the one sample to return. By default all, in the file's order.
    """
    path = Path(path)
    options = _Options(
        _unit(unit),
        _choice("basis", basis, BASES),
        _choice("kind", kind, KINDS),
        _choice("edges", edges, POSITIONS),
        _choice("layout", layout, LAYOUTS),
        sample,
    )
    pages, faults = read_pages(path, sheet), []
    for name, rows in pages.items():
        try:
            samples = _read_page(rows, options, name if len(pages) > 1 else path.stem)
        except InputError as error:
            where = f'{path}, sheet "{name}"' if len(pages) > 1 else path
            faults.append(InputError(f"{where}{',' if str(error).startswith('line ') else ':'} {error}"))
            continue
        if samples and len(pages) > 1:
            others = ", ".join(f'"{other}"' for other in pages if other != name)
            note = f'only sheet "{name}" was read; --sheet chooses among {others}'
            return [replace(s, assumed={**s.assumed, "sheet": name}, warnings=(*s.warnings, note)) for s in samples]
        if samples:
            return samples
    if faults:
        raise faults[0]
    raise InputError(
        f"{path}: found no size distribution; it needs at least three sizes down a column with values beside them, "
        "or along a row with samples below them"
    )


def _choice(option: str, given: str | None, known: Collection[str]) -> str | None:
    if given is None:
        return None
    name = _ALIASES.get(given.lower(), given.lower())
    if name not in known:
        raise InputError(f'--{option}: "{given}" is unknown; {suggest(given, known)}')
    return name


def _unit(given: str | None) -> str | None:
    if given is None or given.lower() in MESHES:
        return given and given.lower()
    if known := words.unit_in(given):
        return known
    with under("--unit"):
        convert(np.ones(()), given, "m")
    return given


def _read_page(rows: list[Row], options: _Options, default_name: str) -> list[SizeSample]:
    if not starts_with_sizes(rows, options.layout, options.unit):
        return []
    layout, found = find_series(rows, options.layout)
    commas = decimal_commas(found)
    groups = _by_sample(_net(found, commas), default_name)
    if options.sample is not None and groups:
        wanted = options.sample.strip()
        names = [name for name in groups if name == wanted] or [
            name for name in groups if wanted.lower() in (name.lower(), words.name_in(name))
        ]
        if len(names) != 1:
            raise InputError(f'no single sample is named "{wanted}"; {suggest(wanted, groups)}')
        groups = {names[0]: groups[names[0]]}
    axes: dict[tuple[tuple[int, int], ...], Axis] = {}
    samples = []
    for name, group in groups.items():
        readings, faults = [], []
        titled = next(filter(None, (words.basis_in(series.values.title) for series in group)), None)
        for series in group:
            titled = words.basis_in(series.values.title) or titled  # "Cumulative" after "Counts" is by number too
            key = tuple(series.sizes[0].places)
            axes[key] = axes.get(key) or read_axis(series, options.unit, commas)
            try:
                readings.append(_read(series, axes[key], titled, options, commas))
            except InputError as error:
                faults.append(error)
        if not readings:
            raise faults[0]
        reading, assumed = min(readings, key=lambda pair: _rank(pair[0], options))
        built = build(reading, options.edges)
        assumed = {"layout": f"samples in {layout}", "unit": reading.axis.unit, **assumed, **built.assumed}
        if len(group) > 1:
            assumed["column"] = f'"{reading.series.values.title}", of {len(group)} that describe this sample'
        unstated = ["the file does not say by volume or by number; volume is assumed, so check --basis"]
        warnings = (*built.warnings, *unstated * assumed["basis"].endswith("(not stated)"))
        samples.append(replace(built, name=name, assumed=assumed, warnings=warnings))
    return samples


def _net(found: list[Series], commas: bool) -> list[Series]:
    """Sieves weighed empty and full give one series, unless the file has the difference too."""
    gross = [s for s in found if words.says(s.values.title, r"gross|sieve ?(?:\+|and|with|&) ?\w+|\w+ ?\+ ?sieve")]
    empty = r"tare|empty|sieve (?:mass|weight)|(?:mass|weight) of sieve"
    tare = [s for s in found if words.says(s.values.title, empty) and s not in gross]
    if not (tare and gross):
        return found
    if rest := [s for s in found if s not in tare and s not in gross]:
        return rest
    nets = []
    for series in gross:
        full, bare = (numbers(s.values, s.values.cells, commas) for s in (series, tare[0]))
        cells = [f"{x:.9e}" for x in full - bare]
        nets.append(replace(series, values=replace(series.values, title="mass retained", cells=cells)))
    return nets


def _by_sample(found: list[Series], default_name: str) -> dict[str, list[Series]]:
    """Columns whose titles differ only in how they describe the values, as q3 and Q3 do, are one sample."""
    seen: Counter[tuple[str, str]] = Counter()
    groups: dict[tuple[str, str, int], list[Series]] = {}
    for series in found:
        seen[series.label, series.values.title] += 1
        key = (series.label, words.name_in(series.values.title), seen[series.label, series.values.title])
        groups.setdefault(key, []).append(series)
    named: dict[str, list[Series]] = {}
    several = len({own for _, own, _ in groups}) > 1
    for (label, own, _), group in groups.items():
        stated = (v for k, v in group[0].facts if v and words.says(k, r"^sample(?: name| id)?:?$"))
        title = group[0].values.title if own and (several or not label) else ""
        name = base = f"{label} {title}".strip() or next(stated, default_name)
        count = 1
        while name in named:
            count += 1
            name = f"{base} ({count})"
        named[name] = group
    return named


def _read(
    series: Series, axis: Axis, titled: str | None, options: _Options, commas: bool
) -> tuple[Reading, dict[str, str]]:
    strip = series.values
    texts, marks = zip(*map(split_amount, strip.cells), strict=True)
    mark = next(filter(None, marks), "")
    if (i := next((i for i, other in enumerate(marks) if other not in ("", mark)), None)) is not None:
        raise InputError(f'{strip.where(i)}: "{strip.cells[i]}" is not in {mark} like the others; use one unit')
    values, title = numbers(strip, list(texts), commas)[axis.order], f"{strip.title} {mark}".strip()
    where = f'{strip.where(0)}, "{series.label or strip.title}"' if series.label or strip.title else strip.where(0)
    if (~np.isnan(values)).sum() < 2 or not np.nansum(values) > 0:
        raise InputError(f"{where}: the sample has no values above zero; remove it, or choose another with --sample")
    try:
        kind, why = (options.kind, "given") if options.kind else infer_kind(title, axis, values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    basis, source = (options.basis, "given") if options.basis else _basis(series, axis, titled or words.basis_in(mark))
    reading = Reading(replace(series, values=replace(strip, title=title)), axis, values, kind, basis)
    return reading, {"kind": f"{kind} ({why})", "basis": f"{basis} ({source})"}


def _basis(series: Series, axis: Axis, titled: str | None) -> tuple[str, str]:
    if titled:
        return titled, "from the title"
    about = r"basis|base|based|weighted|weighting|distribution|result type"
    about += r"|by (?:number|volume|mass)|(?:number|volume) ?\(?%\)?"
    texts = [f"{label} {value}" for label, value in series.facts if words.says(label, about)]
    stated = {
        basis for text in texts if not words.says(text, r"mean|concentration") and (basis := words.basis_in(text))
    }
    if len(stated) == 1:
        return stated.pop(), "from the text around the table"
    return "volume", "sieves weigh" if axis.sieves else "not stated"


def _rank(reading: Reading, options: _Options) -> tuple[bool, ...]:
    """Among a sample's columns, the best is on the wanted basis and leaves the least to assume."""
    title = reading.series.values.title
    said = words.kind_in(title)
    titled = CUMULATIVE if said == "cumulative" else (said or "fraction",)
    other_kind = options.kind is not None and options.kind not in titled
    exact = reading.kind == "fraction" and (options.edges or stated_position(reading))
    other_basis = (words.basis_in(title) or reading.basis) != (options.basis or "volume")
    return other_basis, other_kind, not exact, reading.kind not in CUMULATIVE
