"""What the commands print."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Names come from users' files, so nothing is read as markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def warn(message: str) -> None:
    """Something that the user should know about a run that goes on."""
    err.print(f"warning: {message}", style="yellow")


@contextmanager
def noting_warnings(shown: list[str]) -> Iterator[None]:
    """Show Python's warnings as they come, and add them to a list."""

    def show(message: object, *_: object, **__: object) -> None:
        shown.append(str(message))
        warn(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[..., None]]:
    """A progress bar on a terminal. Call the result after each step."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal, refresh_per_second=4) as bar:
        yield partial(bar.advance, bar.add_task(title, total=total))


def report(title: str, rows: Mapping[str, str]) -> None:
    """A heading and aligned rows."""
    out.print(title, style="bold")
    for name, text in rows.items():
        out.print(f"  {name:<{max(map(len, rows))}}  {text}")
