"""The `psd` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pyocryst.cli import terminal
from pyocryst.errors import InputError

if TYPE_CHECKING:
    from pyocryst.io.psd.size_sample import SizeSample


def psd(
    file: Annotated[Path, Argument(metavar="FILE", help="A sizer's export or a sieve table: text or .xlsx.")],
    as_json: Annotated[bool, Option("--json", help="Print a list with one object per sample, in metres.")] = False,
    weighting: Annotated[str, Option(metavar="BY", help="Give d10, d50 and d90 by volume or by number.")] = "volume",
    unit: Annotated[str | None, Option(metavar="U", help="The sizes' unit: a length, mesh or tyler.")] = None,
    basis: Annotated[str | None, Option(metavar="BY", help="The file is by volume, number, length or area.")] = None,
    kind: Annotated[
        str | None, Option(metavar="K", help="The values: fraction, density, log-density, undersize or oversize.")
    ] = None,
    edges: Annotated[str | None, Option(metavar="E", help="A size is its class's lower, upper or centre.")] = None,
    layout: Annotated[str | None, Option(metavar="L", help="The samples are columns or rows.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    sample: Annotated[str | None, Option(metavar="NAME", help="Read this sample alone.")] = None,
) -> None:
    """Give the quantiles and means of measured size distributions."""
    from pyocryst.io.psd.size_file import read_sizes
    from pyocryst.io.psd.size_sample import BASES

    if weighting not in BASES:
        raise InputError(f'--weighting: "{weighting}" is unknown; use one of {", ".join(BASES)}')
    samples = read_sizes(
        file, unit=unit, basis=basis, kind=kind, edges=edges, layout=layout, sheet=sheet, sample=sample
    )
    if as_json:
        objects = [
            {"name": s.name, **s.statistics(weighting), "weighting": weighting}
            | {"assumed": dict(s.assumed), "warnings": list(s.warnings)}
            for s in samples
        ]
        print(json.dumps(objects, indent=2))
    else:
        _report(samples, weighting)
    for warning, names in _grouped([(warning, s.name) for s in samples for warning in s.warnings]).items():
        terminal.warn(warning if len(names) == len(samples) else f"{_some(names)}: {warning}")


def _report(samples: list["SizeSample"], weighting: str) -> None:
    names = [" ".join(sample.name.split()) for sample in samples]
    width, figures = max(map(len, ["sample", *names])), [sample.statistics(weighting) for sample in samples]
    terminal.out.print(f"Sizes in µm, quantiles by {weighting}", style="bold")
    terminal.out.print(f"  {'sample':<{width}}" + "".join(f"{key:>10}" for key in figures[0]))
    for name, row in zip(names, figures, strict=True):
        terminal.out.print(f"  {name:<{width}}" + "".join(f"{float(f'{x * 1e6:.4g}'):>10g}" for x in row.values()))
    rows = {}
    for key in dict.fromkeys(key for sample in samples for key in sample.assumed):
        texts = _grouped([(sample.assumed[key], sample.name) for sample in samples if key in sample.assumed])
        rows[key] = "; ".join(text if len(texts) == 1 else f"{_some(who)}: {text}" for text, who in texts.items())
    terminal.report("Read as", rows)


def _grouped(pairs: list[tuple[str, str]]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text, name in pairs:
        groups.setdefault(text, []).append(name)
    return groups


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
