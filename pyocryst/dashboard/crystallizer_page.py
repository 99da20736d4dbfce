"""The page on which a case runs in open loop."""

import re
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

import pyocryst as pc
from pyocryst.dashboard import case_form, charts, distributions, files, messages, visits, widgets
from pyocryst.dashboard.jobs import Job, Message

PAGE = "crystallizer"
METHODS = ("smom", "qmom", "finite-volume", "ocfe", "monte-carlo")
TABLES = (".csv", ".tsv", ".xlsx")
_USUAL = ("d50", "L43", "supersaturation", "T", "c")


def show() -> None:
    """The form, and the latest simulation."""
    job: Job | None = st.session_state.get(f"{PAGE} job")
    st.header("Crystallizers", anchor=False)
    with widgets.form():
        task = _form()
        if st.button("Simulate", type="primary", disabled=bool(job and job.running)):
            st.session_state[f"{PAGE} job"] = visits.start(task, files.plain(task["case"]))
            st.rerun()
    if job is None:
        st.write("Choose or upload a case, set its inputs and press **Simulate**.")
    else:
        widgets.live(job, lambda: _simulation(job))


def _form() -> Message:
    name = case_form.choose_case(PAGE, "tubular")
    hint = "A case file with any seeds' file that it names, or a table of inputs to choose under More."
    files.uploader(PAGE, {".toml": f"{PAGE} case"}, hint, "a case to name, or to choose under More")
    fields = st.container()
    with st.expander("More"):
        table = files.choose("Inputs over time", f"{PAGE} table", (), TABLES, "as in the case")
        overrides = widgets.settings("Settings", f"{PAGE} {name} settings", "coolant.temperature=15 degC")
    task: Message = {"case": name, "overrides": overrides, "inputs": table}
    document = case_form.checked(task)
    with fields:
        overrides += _inputs(name, document) + case_form.steps(PAGE, name, document)
        own = document["pbe"]["method"]
        key = f"{PAGE} {name} method {own}"
        method = st.selectbox("Method", METHODS, METHODS.index(own), key=key, persist_state="session")
        overrides += [f"pbe.method={method}"] * (method != own)
    return task | {"crystallizer": case_form.checked(task)["crystallizer"]}


def _inputs(case: str, document: dict[str, Any]) -> list[str]:
    overrides = []
    for name, table in document["inputs"].items():
        factor = pc.shown_unit(name)[0]
        start = None if isinstance(table["value"], list | dict) else float(f"{table['value'] * factor:.12g}")
        hint = ", ".join(f"{side} {table[side] * factor:.6g}" for side in ("min", "max") if side in table)
        options = {"format": "%g", "step": 1.0, "placeholder": "follows its schedule", "help": hint or None}
        if (number := widgets.changed(charts.label(name), f"{PAGE} {case} {name}", start, **options)) is not None:
            overrides.append(f"inputs.{name}.value={number / factor:.15g}")
    return overrides


def _simulation(job: Job) -> None:
    if job.running:
        st.text(job.label)
    widgets.run_status(job)
    if changes := widgets.changes(job):
        messages.aside(changes)
    widgets.downloads(job)
    frame = pd.DataFrame([event["row"] for event in job.events["step"]])
    if len(frame) < 2:
        return
    inputs, to_time = job.last("start")["inputs"], charts.clock(frame["time"].iloc[-1])
    kinds = [name for name in frame if f"{name}_1" in frame and name not in inputs]
    usual = [name for name in _USUAL if name in (*kinds, *inputs)][:4]
    if not job.running and all(charts.flat(c, frame[c]) for name in usual for c in (name, *_places(frame, name))):
        st.write("Nothing moves: the case starts at rest with these inputs. Change one, such as a jacket's flow.")
    chosen = st.multiselect("Signals", [*kinds, *inputs], usual, key=f"signals of {kinds} {inputs}")
    views = ["Trajectories", "Size distribution"]
    tube = job.task["crystallizer"]["type"] == "tubular"
    views += ["Along the tube" if tube else "Along the stages"] * ("c_2" in frame)
    view = st.segmented_control("View", views, default=views[0], required=True, label_visibility="collapsed")
    if view == views[0]:
        charts.grid(chosen, lambda name: _trajectory(frame, name, name in job.last("start")["held"], to_time))
    elif view == views[1]:
        distributions.show(job, to_time)
    else:
        row = frame.iloc[[widgets.moment(job, frame["time"].tolist(), to_time)]]
        length = job.task["crystallizer"].get("length")
        charts.grid([name for name in chosen if name in kinds], lambda name: _profile(frame, row, name, length))


def _places(frame: pd.DataFrame, name: str) -> list[str]:
    """A signal's column for each stage or cell."""
    return [column for column in frame if re.fullmatch(rf"{name}_\d+", column)]


def _trajectory(frame: pd.DataFrame, name: str, held: bool, to_time: tuple[float, str]) -> None:
    places = _places(frame, name)
    lines = places if 1 < len(places) <= 5 and not held else [name]
    span = charts.span(name, frame[lines] * pc.shown_unit(name)[0])
    chart = charts.Chart(to_time[1], charts.label(name), y_scale=span)
    for column, colour in zip(lines, charts.COLOURS, strict=False):
        kind, title = "step-before" if held else "linear", f"{name} at the outlet" if len(places) > 5 else column
        chart.add(title, frame["time"] * to_time[0], charts.scaled(frame, column), colour, kind=kind)
    chart.show()


def _profile(frame: pd.DataFrame, row: pd.DataFrame, name: str, length: float | None) -> None:
    """The axis spans the whole run, so that it stands still while the time moves."""
    factor, lines = pc.shown_unit(name)[0], [name, "T_jacket"] if name == "T" else [name]
    count, reached = len(_places(frame, name)), frame[[c for line in lines for c in _places(frame, line)]].to_numpy()
    positions = (np.arange(count) + 0.5) * length / count if length else np.arange(count) + 1
    along = {"domain": [0, length] if length else [0.5, count + 0.5]}
    span = charts.span(name, reached * factor)
    chart = charts.Chart("distance from the inlet (m)" if length else "stage", charts.label(name), along, span)
    for line, colour in zip(lines, charts.COLOURS, strict=False):
        for kind in ("linear", "point"):
            chart.add(line, positions, row[_places(frame, line)].iloc[0] * factor, colour, kind=kind)
    chart.show()
