"""The part of a form that chooses a case and changes it."""

from typing import Any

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


def checked(task: Message) -> dict[str, Any]:
    """The task's case as a document. Bad input raises what the command line would say."""
    case, _ = load(task)
    if task.get("control"):
        case.check_control(with_surrogate=bool(task.get("model")))
    return case.to_dict()


def steps(page: str, name: str, document: dict[str, Any]) -> list[str]:
    """The override for the run's length, if it was changed."""
    count = widgets.changed("Steps", f"{page} {name} steps", document["run"]["steps"], min_value=1, step=10)
    return [] if count is None else [f"run.steps={count}"]
