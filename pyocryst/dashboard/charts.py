"""Vega-Lite charts. The browser draws them, so a running loop costs the server little."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

import pyocryst as pc
from pyocryst.dashboard.signal_groups import Shown

COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#17becf", "#bcbd22", "#e377c2")
BLACK, GREY, RED = "#222222", "#999999", "#d62728"
SOLID, DASHED, DOTTED = (1, 0), (6, 4), (2, 2)


class Chart:
    """Named lines and marks over one pair of axes."""

    def __init__(self, x_title: str, y_title: str, x_scale: Mapping | None = None, y_scale: Mapping | None = None):
        self._axes = {"x": axis("x", x_title, x_scale), "y": axis("y", y_title, y_scale)}
        self._parts: list[pd.DataFrame] = []
        self._looks: dict[str, tuple[str, tuple[int, int]]] = {}

    def add(self, name: str, x: Any, y: Any, colour: str, dash: tuple[int, int] = SOLID, kind: str = "linear") -> None:
        """`kind` is "linear", "step-before" or "point". Lines of one name share a legend entry."""
        self._looks[name] = colour, dash
        part = pd.DataFrame({"x": list(x), "y": list(y)}, dtype=float)
        self._parts.append(part.assign(name=name, kind=kind, part=len(self._parts)))

    def show(self, height: int = 250) -> None:
        """Draw it, with the legend above."""
        data, names = pd.concat(self._parts, ignore_index=True), list(self._looks)
        colours, dashes = zip(*self._looks.values(), strict=True)
        legend = {"orient": "top", "title": None, "symbolType": "stroke", "labelLimit": 260, "offset": 4, "padding": 0}
        look = {"field": "name", "type": "nominal", "legend": legend | {"columns": 6 if height > 300 else 4}}
        encoding = self._axes | {
            "color": look | {"scale": {"domain": names, "range": colours}},
            "detail": {"field": "part"},
            "tooltip": [{"field": "name"}, *({"field": f, "type": "quantitative", "format": ".5~g"} for f in "xy")],
        }
        dashed = {"strokeDash": look | {"scale": {"domain": names, "range": dashes}}}
        layers = [
            {"transform": [{"filter": {"field": "kind", "equal": kind}}]}
            | (
                {"mark": {"type": "point", "filled": True, "clip": True, "opacity": 1}}
                if kind == "point"
                else {"mark": {"type": "line", "interpolate": kind, "clip": True}, "encoding": dashed}
            )
            for kind in data["kind"].unique()
        ]
        draw(data, {"encoding": encoding, "layer": layers}, height, self._axes["y"]["title"])


def axis(field: str, title: str, scale: Mapping | None = None) -> dict[str, Any]:
    """A quantitative channel."""
    scale = {"zero": False, "nice": field == "y", **(scale or {})}
    look: dict[str, Any] = {"format": ".6~g", "labelPadding": 4, "titlePadding": 6}
    if scale.get("type") == "log":
        low, high = scale.get("domain", (0, np.inf))
        multiples = (1,) if not low else (1, 2, 5) if high > 8 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
        look["values"] = [float(f"{k}e{power}") for power in range(-16, 7) for k in multiples]
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": look}


def flat(signal: Shown, values: Any) -> bool:
    """Whether a signal differs by no more than its solver's noise. One without a unit may be noise about zero."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    floor = 0.0 if signal.unit else 1e-7
    return not numbers.size or bool(np.ptp(numbers) <= max(2e-5 * np.abs(numbers).max(), floor))


def span(signal: Shown, values: Any) -> dict[str, Any]:
    """A signal's scale for these shown values: clear of the edges, and never so tight that noise fills the chart."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    low, high = (numbers.min(), numbers.max()) if numbers.size else (0.0, 0.0)
    margin = 0.05 * (high - low)
    if flat(signal, numbers):
        margin = max(0.01 * abs(high), 0.0 if high and signal.unit else 0.01)
    return {"domain": [float(low - margin), float(high + margin)], "nice": False}


def draw(data: pd.DataFrame, spec: dict[str, Any], height: int, description: str) -> None:
    """As wide as its column."""
    st.vega_lite_chart(data, spec, width="stretch", height=height, alt=description)


def grid(items: Sequence[Any], show: Callable[[Any], None]) -> None:
    """Two to a row."""
    for first in range(0, len(items), 2):
        for column, item in zip(st.columns(2), items[first : first + 2], strict=False):
            with column:
                show(item)


def clock(end: float) -> tuple[float, str]:
    """The factor from seconds to a unit that suits a run's length, and the axis title."""
    factor, unit = pc.shown_unit("time", end)
    return factor, f"time ({unit})"
