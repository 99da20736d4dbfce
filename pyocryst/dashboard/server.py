"""Starting Streamlit, with nothing sent to or fetched from outside."""

import os
import signal
import sys
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any

from streamlit import net_util
from streamlit.web import bootstrap

# Given as flags, these come before the user's own Streamlit settings.
OPTIONS: dict[str, Any] = {
    "browser.gatherUsageStats": False,
    "client.showErrorDetails": "type",
    "client.showErrorLinks": "false",
    "client.toolbarMode": "minimal",
    "global.developmentMode": False,
    "logger.hideWelcomeMessage": True,
    "logger.level": "warning",
    "runner.magicEnabled": False,
    "server.baseUrlPath": "",
    "server.enableCORS": True,
    "server.enableXsrfProtection": True,
    "server.fileWatcherType": "none",
    "server.showEmailPrompt": False,
    "theme.base": "light",
    "theme.primaryColor": "#1f77b4",
}


def serve(address: IPv4Address | IPv6Address, port: int, browser: bool) -> None:
    """Serve the page until the process is asked to stop."""
    options = OPTIONS | {"server.address": str(address), "server.port": port}
    options |= {} if browser else {"server.headless": True}
    if address.is_loopback:  # keeps out a site whose name has been pointed at this machine
        options["server.allowedHosts"] = ["localhost", str(address)]
    # To judge a request from another site, Streamlit would ask an outside service for this machine's address.
    net_util.get_external_ip = net_util.get_internal_ip = lambda: None
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, _hang_up)
    bootstrap.load_config_options(options)
    bootstrap.run(str(Path(__file__).with_name("app.py")), False, [], options)


def _hang_up(*_: object) -> None:
    """A closed terminal stops the server as Ctrl-C does, so that its workers and temporary folders go too."""
    for stream in (1, 2):  # Streamlit would fail to say that it stops, and so go on
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    signal.raise_signal(signal.SIGTERM)
