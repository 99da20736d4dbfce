"""Jobs that belong to an open page. Streamlit may keep a closed page's state for good, and with it a busy worker."""

import threading
import time
from collections.abc import Callable

from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pyocryst.dashboard.jobs import Job, Message

PATIENCE = 30.0
"""Seconds for which a run goes on without its page, whose connection may only have dropped."""


def start(task: Message, label: str) -> Job:
    """A job that stops once its page has been closed or reloaded."""
    job, context = Job(task, label), get_script_run_ctx()
    if context and runtime.exists():
        server, visit = runtime.get_instance(), context.session_id
        threading.Thread(target=watch, args=(job, lambda: server.is_active_session(visit)), daemon=True).start()
    return job


def watch(job: Job, present: Callable[[], bool], patience: float = PATIENCE) -> None:
    """Stop the job, as its button would, each time that its visitor has been away for so long."""
    seen = time.monotonic()
    while job.running:
        if present():
            seen = time.monotonic()
        elif time.monotonic() > seen + patience:
            job.stop()
            seen = time.monotonic()
        time.sleep(patience / 30)
