"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pyocryst.errors import InputError


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which files can be moved into place in one step."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".pyocryst-", dir=folder) as scratch:
            yield Path(scratch)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror or str(error)
        raise InputError(f"{folder}: cannot write there ({reason}); choose another folder") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` if the block ends without an error."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file")
    with staging(path.parent) as scratch:
        yield scratch / path.name
        os.replace(scratch / path.name, path)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and a request to terminate for the moment that the block takes."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def trial_staging(folder: Path) -> Iterator[Path]:
    """As `staging`, but removes the folders that it made, so that a command that is refused later leaves nothing."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with staging(folder) as scratch:
            yield scratch
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
