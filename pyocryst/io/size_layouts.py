"""Find size distributions on a page: sizes down a column beside the samples, or along a row above them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

from pyocryst.errors import InputError
from pyocryst.io import size_words as words
from pyocryst.io.cells import is_missing, is_number
from pyocryst.io.header import Row
from pyocryst.io.size_cells import size_cell, split_amount

FEWEST = 3


@dataclass(frozen=True)
class Strip:
    """A column or a row: its title, its cells, and the line and column of each."""

    title: str
    cells: list[str]
    places: list[tuple[int, int]]

    def where(self, i: int) -> str:
        return f"line {self.places[i][0]}, column {self.places[i][1] + 1}"

    def closes(self, lower: "Strip") -> bool:
        """Whether these are the upper edges of the classes that start at `lower`: the same sizes, one step on."""
        rising = _rough(lower.cells[-2]) > _rough(lower.cells[1]) if len(lower.cells) > FEWEST else True
        starts, ends = (lower.cells[1:], self.cells[:-1]) if rising else (lower.cells[:-1], self.cells[1:])
        return len(starts) >= FEWEST and starts == ends

    def part(self, picks: Sequence[int]) -> "Strip":
        return Strip(self.title, [self.cells[i] for i in picks], [self.places[i] for i in picks])


@dataclass(frozen=True)
class Series:
    """One strip of values with its strips of sizes. `facts` are the labels and values that accompany it."""

    sizes: list[Strip]
    values: Strip
    label: str = ""
    facts: list[tuple[str, str]] = field(default_factory=list)


def find_series(rows: list[Row], layout: str | None) -> tuple[str, list[Series]]:
    """The layout, "columns" or "rows", and the series in it."""
    across = [] if layout == "columns" else _across(rows)
    try:
        down = [] if layout == "rows" else _down(rows)
    except InputError:
        if not _closed(across):
            raise
        down = []
    if across and down:
        scores = _closed(across), _closed(down)
        titled = words.is_size(down[0].sizes[0].title)
        return ("rows", across) if (scores[0], not titled) > (scores[1], titled) else ("columns", down)
    return ("rows", across) if across else ("columns", down)


def _rough(cell: str) -> float:
    """A size or a value, well enough to tell order. Exact reading waits until the layout is known."""
    found = size_cell(split_amount(cell)[0])
    try:
        text = found.first if found else "nan"
        return float(text.replace(",", "" if "." in text else "."))
    except ValueError:
        return math.nan


def _ordered(cells: Sequence[str]) -> bool:
    numbers = [_rough(cell) for cell in cells if (found := size_cell(cell)) and found.form in ("plain", "range")]
    steps = [b - a for a, b in pairwise(numbers)]
    return bool(steps) and (all(step > 0 for step in steps) or all(step < 0 for step in steps))


def _closed(found: list[Series]) -> float:
    """The share of the series that add up, or climb, to 1 or 100."""
    count = 0
    for series in found:
        values = [x for x in map(_rough, series.values.cells) if not math.isnan(x)]
        climbs = sorted(values) in (values, values[::-1]) and min(values, default=0) < max(values, default=0) / 2
        totals = [sum(values), max(values) if climbs else 0]
        count += any(abs(total / whole - 1) < 0.02 for total in totals for whole in (1, 100))
    return count / max(len(found), 1)


def _is_data(row: Row) -> bool:
    """Whether the row has a size and another number, or only a size."""
    filled = [cell for cell in row.cells if not is_missing(cell)]
    return sum(size_cell(split_amount(c)[0]) is not None for c in filled) >= min(2, len(filled))


def _facts(rows: Sequence[Row], column: int | None) -> list[tuple[str, str]]:
    """Labels with the cell in a sample's own column, or with the next one."""
    facts = []
    for _, cells in rows:
        filled = [cell for cell in cells if cell]
        if column is None:
            facts += [(a, b) for a, b in pairwise([*filled, ""]) if not is_number(a)]
        elif len(filled) > 2 or is_number(filled[-1]):
            facts.append((filled[0], cells[column]))
        else:
            facts.append((filled[0], filled[-1] if len(filled) > 1 else ""))
    return facts


def _down(rows: list[Row]) -> list[Series]:
    """The longest table of sizes down a column, and those under the same title."""
    rows = [row for row in rows if any(not is_missing(cell.strip("-=: ")) for cell in row.cells)]
    blocks: list[tuple[list[str], int, int, int]] = []  # titles, first row, end, and the column of sizes
    start = 0
    while start < len(rows):
        heads = rows[max(start - 3, blocks[-1][2] if blocks else 0) : start]
        column = _size_column(rows, start, heads)
        if column is None:
            start += 1
            continue
        end = _end(rows, start, column)
        if end - start >= FEWEST:
            blocks.append((_titles(heads, rows[start], column), start, end, column))
        start = max(end, start + 1)
    if not blocks:
        return []
    main = max(blocks, key=lambda block: (words.is_size(block[0][block[3]]), block[2] - block[1]))
    chosen = [block for block in blocks if block[0][block[3]] == main[0][main[3]] and block[3] == main[3]]
    found: list[Series] = []
    for k, (titles, start, end, column) in enumerate(chosen):
        around = rows[chosen[k - 1][2] if k else 0 : start] + (rows[end:] if len(chosen) == 1 else [])
        series = list(_beside(titles, rows[start:end], column))
        alone = len({words.name_in(one.values.title) for one in series}) == 1 and len(series) < 4
        found += [replace(one, facts=_facts(around, None if alone else one.values.places[0][1])) for one in series]
    return _joined(found)


def _size_column(rows: list[Row], start: int, heads: list[Row]) -> int | None:
    """The column in which a table's sizes start on this row."""
    row = rows[start]
    sized = [j for j, cell in enumerate(row.cells) if size_cell(cell)]
    for j in sized:
        if any(words.is_size(head.cells[j]) and not size_cell(head.cells[j]) for head in heads):
            below = [r.cells[j] for r in rows[start : start + 2 * FEWEST] if r.cells[j]][:FEWEST]
            if all(map(size_cell, below)) or (_is_data(row) and words.is_size(heads[-1].cells[j])):
                return j
    if heads and sized and not _is_data(heads[-1]) and start + 1 < len(rows):
        for j, title in enumerate(heads[-1].cells[: sized[0]]):  # a first size that is mistyped or missing
            titled = words.is_size(title) and heads[-1].cells[sized[0]] and not words.is_size(row.cells[j])
            if titled and size_cell(rows[start + 1].cells[j]):
                return j
    if sized and not any(row.cells[: sized[0]]) and _is_data(row):
        return sized[0]
    return None


def _end(rows: list[Row], start: int, column: int) -> int:
    """Where the table ends. A row that only interrupts it stays inside, to be refused with its line."""
    end = start
    while end < len(rows):
        cells = rows[end].cells
        if not size_cell(cells[column]):
            numbers = any(map(is_number, cells[column + 1 :]))
            goes_on = end + 1 < len(rows) and size_cell(rows[end + 1].cells[column]) is not None
            header = any(words.is_size(cell) for cell in cells)
            mistyped = cells[column][:1].isdigit() and numbers
            other_size = is_missing(cells[column]) and any(map(_is_pan, cells))
            remark = cells[0].startswith("#") and goes_on and not header
            if not (mistyped or other_size or remark or (numbers and goes_on and not header)):
                break
        end += 1
    return end


def _is_pan(cell: str) -> bool:
    found = size_cell(cell)
    return found is not None and found.form == "pan"


def _titles(heads: list[Row], first: Row, column: int) -> list[str]:
    """Each column's title, from up to three rows. A row with one cell is a caption, unless it is a unit."""
    used: list[list[str]] = []
    for _, cells in reversed(heads):
        filled = [cell for cell in cells if cell]
        named = any(words.is_size(row[column]) and words.says(row[column], r"\w{3,}|[dxl]") for row in used)
        unit = not used and len(filled) == 1 and len(filled[0]) < 10
        if named and (cells[column] and not words.says(cells[column], r"sample(?: name| id)?|name|channel|particle")):
            break
        over_values = bool(used) and not cells[0] and not cells[column]
        if len(filled) > 1 or unit or over_values or (not used and words.is_size(cells[column])):
            used.insert(0, cells)
    for k, cells in enumerate(used[:-1]):  # a name merged over a sample's columns is stored in the first of them
        spread = list(cells)
        for j in range(column + 2, len(cells)):
            spread[j] = spread[j] or (spread[j - 1] if used[k + 1][j] and j > column + 1 else "")
        used[k] = spread
    return [" ".join(cells[j] for cells in used if cells[j]).removeprefix("#").strip() for j in range(len(first.cells))]


def _beside(titles: list[str], body: list[Row], column: int) -> Iterator[Series]:
    """Each column of values, with the nearest columns of sizes on its left."""
    body = _unstaggered([row for row in body if size_cell(row.cells[0]) or not row.cells[0].startswith("#")], column)
    strips = [Strip(t, [r.cells[j] for r in body], [(r.line, j) for r in body]) for j, t in enumerate(titles)]
    for strip in strips[column + 1 :]:
        filled = [i for i, cell in enumerate(strip.cells) if cell]
        if (
            any(titles)
            and not strip.title
            and filled
            and len(filled) < len(body) / 2
            and is_number(strip.cells[filled[0]])
        ):
            raise InputError(f"{strip.where(filled[0])}: a number under no title; remove it, or look for a stray comma")
    for label, picks in _groups(strips, column):
        sizes: list[Strip] = []
        values_seen = False
        parts = [strip.part(picks) for strip in strips]
        for j, strip in enumerate(parts[column:], start=column):
            if j == column or strip.closes(sizes[-1]) or (words.is_size(strip.title) and _ordered(strip.cells)):
                sizes, values_seen = [strip] if values_seen else [*sizes, strip], False
            elif _holds_values(strip):
                values_seen = True
                yield Series(sizes, strip, label)
        if not values_seen and sizes[0] is parts[column]:
            yield from (Series(sizes, strip, label) for strip in parts[:column] if _holds_values(strip))


def _holds_values(strip: Strip) -> bool:
    filled = [split_amount(cell)[0] for cell in strip.cells if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled) and not words.is_ignored(strip.title)


def _unstaggered(body: list[Row], column: int) -> list[Row]:
    """Some reports print each value on a row of its own, between the rows of its two edges."""
    if len(body) < 2 or any(row.cells[column] for row in body[1::2]) or any(r.cells[column + 1] for r in body[::2]):
        return body
    pairs = zip(body[::2], [*body[1::2], body[-1]], strict=False)
    return [Row(a.line, [x or y for x, y in zip(a.cells, b.cells, strict=True)]) for a, b in pairs]


def _groups(strips: list[Strip], column: int) -> list[tuple[str, list[int]]]:
    """The rows of each sample, where a column of labels stacks several."""
    everything = list(range(len(strips[column].cells)))
    if not _ordered(strips[column].cells):
        for j, strip in enumerate(strips):
            if j < column or words.says(strip.title, r"sample|name|id|batch|run|experiment|time"):
                groups: dict[str, list[int]] = {}
                label = ""
                for i, cell in enumerate(strip.cells):
                    label = cell or label
                    groups.setdefault(label, []).append(i)
                if all(len(g) >= FEWEST and _ordered(strips[column].part(g).cells) for g in groups.values()):
                    strips[j] = replace(strip, cells=[""] * len(everything))
                    return list(groups.items())
    return [("", everything)]


def _joined(found: list[Series]) -> list[Series]:
    """A report may wrap one long table into several under the same titles."""
    joined: list[Series] = []
    for series in found:
        filled = [i for i, cell in enumerate(series.values.cells) if cell or any(s.cells[i] for s in series.sizes)]
        series = replace(series, sizes=[s.part(filled) for s in series.sizes], values=series.values.part(filled))
        for k, old in enumerate(joined):
            same = (old.values.title, old.label, len(old.sizes)) == (
                series.values.title,
                series.label,
                len(series.sizes),
            )
            if same and _ordered(old.sizes[0].cells + series.sizes[0].cells):
                pairs = zip([old.values, *old.sizes], [series.values, *series.sizes], strict=True)
                values, *sizes = (Strip(a.title, a.cells + b.cells, a.places + b.places) for a, b in pairs)
                joined[k] = replace(old, sizes=sizes, values=values)
                break
        else:
            joined.append(series)
    return joined


def _across(rows: list[Row]) -> list[Series]:
    """The samples below the first row that lists sizes."""
    for i, row in enumerate(rows[:500]):
        runs = [run for run in _runs(row.cells) if not i or not all(size_cell(rows[i - 1].cells[j]) for j in run)]
        if runs and i + 1 < len(rows):
            run = max(runs, key=lambda run: len(run) + 2 * (run is runs[0]))
            if found := _below(rows, i, run):
                return found
    return []


def _runs(cells: list[str]) -> Iterator[list[int]]:
    """The stretches of a row over which sizes only rise or only fall."""
    for sized, group in groupby(range(len(cells)), key=lambda j: size_cell(cells[j]) is not None):
        columns = list(group)
        if not sized or len(columns) < FEWEST:
            continue
        # A second set of results repeats the sizes. Any other break in the order is refused later, with its place.
        starts = [j for j in columns if cells[j] == cells[columns[0]]]
        parts = [list(range(a, b)) for a, b in pairwise([*starts, columns[-1] + 1])]
        for part in parts:
            steps = [_rough(cells[b]) > _rough(cells[a]) for a, b in pairwise(part)]
            if len(part) >= FEWEST and min(sum(steps), len(steps) - sum(steps)) <= (len(part) > 4) + 1 - (
                len(part) < 4
            ):
                yield part


def _below(rows: list[Row], top: int, run: list[int]) -> list[Series]:
    def strip(row: Row, title: str) -> Strip:
        return Strip(title, [row.cells[j] for j in run], [(row.line, j) for j in run])

    def before(row: Row) -> str:
        return row.cells[run[0] - 1] if run[0] else ""

    above = rows[max(top - 2, 0) : top]
    over = " ".join(row.cells[run[0]] for row in above if not is_number(row.cells[run[0]])).strip()
    corner = before(rows[top])
    corner = corner if words.is_size(corner) or words.says(corner, r"sizes?|between|below") else ""
    sizes, body = [strip(rows[top], f"{over} {corner}".strip())], rows[top + 1 :]
    while body and words.position_in(before(body[0])) and words.is_size(before(body[0])):
        sizes.append(strip(body[0], before(body[0])))
        body = body[1:]
    others = [j for j in range(len(rows[top].cells)) if not run[0] <= j <= run[-1]]
    labels = {j: rows[top].cells[j] or (above[-1].cells[j] if above else "") for j in others}
    others = [j for j in others if j < run[0] or not size_cell(labels[j])]
    named = [j for j in others if words.says(labels[j], r"sample(?: name| id)?$|^name|^id$")]
    preamble = _facts(rows[:top], None)
    found = []
    for row in body:
        values = strip(row, over)
        if values.cells == sizes[0].cells or sum(map(is_number, values.cells)) < min(FEWEST, len(run) - 1):
            continue
        texts = [j for j in others if j < run[0] and row.cells[j] and not is_number(row.cells[j])]
        label = next((row.cells[j] for j in (*named, *texts, *range(run[0])) if row.cells[j]), f"line {row.line}")
        if words.says(label, r"std dev|^std$|^sd$|stdev|rsd|deviation|width|^totals?:?$|^sum:?$"):
            continue
        if not words.name_in(label):  # the row is titled like a column: "Volume (%)"
            values, label = replace(values, title=f"{over} {label}".strip()), ""
        found.append(Series(sizes, values, label, [(labels[j], row.cells[j]) for j in others] + preamble))
    return found
