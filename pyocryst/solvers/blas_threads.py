"""Keeping NumPy's and SciPy's linear algebra on one thread.

The matrices of a control step are small, and BLAS's threads spin while they wait for each other. On a machine whose
cores are busy, two of them made a real-time iteration six times as slow as one.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    """Looking for them takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """The user's own number of threads returns at its end."""
    return _libraries().limit(limits=1)
