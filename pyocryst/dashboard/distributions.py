"""The view of a run's size distribution over time."""

from itertools import pairwise

import numpy as np
import pandas as pd
import streamlit as st

from pyocryst.dashboard import charts, widgets
from pyocryst.dashboard.jobs import Job, Message

_CELLS = 60
"""Of the map, along each axis."""


def show(job: Job, to_time: tuple[float, str]) -> None:
    """The outlet's distribution at a chosen time, beside a map of the whole run."""
    found = list(job.events["distribution"])
    if not found:
        st.write("A moment method keeps no distribution. Choose finite-volume, ocfe or monte-carlo as the method.")
        return
    times = [event["time"] for event in found]
    k = widgets.moment(job, times, to_time)
    basis = st.segmented_control("Share of the", ("volume", "number"), default="volume", required=True)
    title, curves = f"share of the {basis} per decade", [_cumulative(event, f"{basis}s") for event in found]
    spans = [np.interp([0.001, 0.999], np.maximum.accumulate(below), edges) for edges, below in curves if below[-1]]
    if not spans:
        st.write("There are no crystals yet.")
        return
    high = 1.3 * np.max(spans)
    low = max(np.min(spans) / 1.3, high / 1e4)
    sizes = {"type": "log", "domain": [low, high], "nice": False}
    left, right = st.columns(2)
    with left:
        chart = charts.Chart("size (µm)", title, sizes, {"zero": True, "nice": False})
        chart.add("at the start", *_per_decade(*curves[0]), charts.GREY, charts.DASHED)
        chart.add("at the chosen time", *_per_decade(*curves[k]), charts.COLOURS[0])
        chart.show(380)
    with right:
        _map(np.array(times) * to_time[0], curves, sizes, to_time[1], title)


def _cumulative(event: Message, amounts: str) -> tuple[np.ndarray, np.ndarray]:
    """The edges in µm, and the share below each."""
    below = np.append(0.0, np.cumsum(event[amounts]))
    return np.array(event["edges"]) * 1e6, below / (below[-1] or 1.0)


def _per_decade(edges: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    middles = (edges[1:] + edges[:-1]) / 2
    return middles, np.diff(below) / np.diff(edges) * np.log(10) * middles


def _map(times: np.ndarray, curves: list, sizes: dict, time_title: str, title: str) -> None:
    edges = np.geomspace(sizes["domain"][0], sizes["domain"][1], _CELLS + 1)
    shown = np.unique(np.linspace(0, len(times) - 1, _CELLS + 1).round().astype(int))
    columns = [
        pd.DataFrame({"y": edges[:-1], "y2": edges[1:], "x": times[before], "x2": times[k]}).assign(
            share=np.diff(np.interp(edges, *curves[k])).clip(0) / np.diff(np.log10(edges))
        )
        for before, k in pairwise(shown)
    ]
    if not columns:
        return
    legend = {"orient": "top", "title": title, "titleLimit": 400}
    colours = {"scale": {"scheme": "viridis", "type": "sqrt"}, "legend": legend}
    encoding = {
        "x": charts.axis("x", time_title),
        "y": charts.axis("y", "size (µm)", sizes),
        "x2": {"field": "x2"},
        "y2": {"field": "y2"},
        **{part: {"field": "share", "type": "quantitative", **colours} for part in ("fill", "stroke")},
    }
    charts.draw(pd.concat(columns), {"mark": "rect", "encoding": encoding}, 380, f"{title} over time")
