"""Messages on the page. They may hold users' text, so none is read as Markdown or HTML."""

from html import escape

import streamlit as st

STYLE = """<style>
.pyocryst-note { padding: .6rem 1rem; border-radius: .5rem; white-space: pre-wrap; overflow-wrap: anywhere }
.pyocryst-error { background: #fdecea; color: #8c1d18 }
.pyocryst-warning { background: #fff6dd; color: #6b4e00 }
.pyocryst-aside { color: #666; font-size: .875rem; overflow-wrap: anywhere }
[data-testid="stMainBlockContainer"] { padding: 4.5rem 2.5rem 2rem }
[data-testid="stColumn"] { min-width: min(19rem, 100%); flex-grow: 1 }
[data-testid="stSidebarHeader"] { height: 2rem; margin-bottom: 0 }
</style>"""


def error(message: str) -> None:
    """As the command line words it."""
    _note("error", message)


def warning(message: str) -> None:
    """As the command line words it."""
    _note("warning", message)


def aside(message: str) -> None:
    """As a caption."""
    st.html(f'<div class="pyocryst-aside">{escape(message)}</div>')


def _note(kind: str, message: str) -> None:
    st.html(f'<div role="alert" class="pyocryst-note pyocryst-{kind}">{kind}: {escape(message)}</div>')
