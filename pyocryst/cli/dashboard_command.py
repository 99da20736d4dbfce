"""The `dashboard` command."""

import ipaddress
import os
import socket
from importlib.util import find_spec
from typing import Annotated

from typer import Option

from pyocryst.cli import terminal
from pyocryst.errors import InputError

LOOPBACK, FIRST_PORT = "127.0.0.1", 8501


def dashboard(
    port: Annotated[
        int | None, Option(metavar="N", min=1, max=65535, help=f"Default: the first free port from {FIRST_PORT}.")
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Listen on this address. There is no login, so mind who can reach it.")
    ] = LOOPBACK,
    browser: Annotated[bool, Option(help="Open the page in a browser, where there is a screen.")] = True,
) -> None:
    """Serve the web page, until Ctrl-C."""
    if find_spec("streamlit") is None:
        raise InputError(
            'the dashboard needs the "dashboard" extra; run pip install ".[dashboard]" in a clone of pyocryst, or '
            'pip install "streamlit>=1.68,<2"'
        )
    try:
        address = ipaddress.ip_address(LOOPBACK if host == "localhost" else host)
    except ValueError:
        raise InputError(f'--host: "{host}" is no IP address; give one, such as {LOOPBACK}') from None
    port = _free_port(str(address), [port] if port else range(FIRST_PORT, FIRST_PORT + 100))
    if not address.is_loopback:
        terminal.warn(f"anyone who can reach {address} can run cases as you, and read the files that a case names")
    from pyocryst.dashboard.server import serve

    shown = f"[{address}]" if address.version == 6 else str(address)
    terminal.out.print(f"Dashboard: http://{shown}:{port} (Ctrl-C stops it)")
    serve(address, port, browser)


def _free_port(address: str, ports: list[int] | range) -> int:
    for port in ports:
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as trial:
            if os.name == "posix":  # as the server does; on Windows this would take a port that is in use
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                trial.bind((address, port))
            except OSError as error:
                reason = error.strerror
            else:
                return port
    raise InputError(f"cannot listen on {address}, port {ports[-1]} ({reason}); choose another --port or --host")
