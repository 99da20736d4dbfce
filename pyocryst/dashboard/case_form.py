"""The part of a form that chooses a case and changes it."""

import streamlit as st

import pyocryst as pc
from pyocryst.dashboard import files, widgets
from pyocryst.dashboard.case_task import load
from pyocryst.dashboard.jobs import Message


def choose_case(page: str, first: str) -> str:
    """The case's name or path."""
    shipped = pc.shipped_cases()
    name = files.choose("Case", f"{page} case", dict.fromkeys([first, *shipped]), (".toml",))
    if name in shipped:
        st.caption(shipped[name])
    return name


def checked(task: Message) -> "pc.Case":
    """The task's case. Bad input raises what the command line would say."""
    case, _ = load(task)
    if task.get("control"):
        case.check_control(with_surrogate=bool(task.get("model")))
    return case


def steps(page: str, name: str, case: "pc.Case") -> list[str]:
    """The override for the run's length, if it was changed."""
    count = widgets.changed("Steps", f"{page} {name} steps", case.steps, min_value=1, step=10)
    return [] if count is None else [f"run.steps={count}"]
