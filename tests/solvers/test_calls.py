import signal
from contextlib import suppress

import pytest

from pyocryst.solvers.calls import interruptible


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_that_the_solver_swallows_is_raised_afterwards(stop):
    before = signal.signal(stop, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interruptible(), suppress(KeyboardInterrupt):
            signal.raise_signal(stop)
        assert signal.getsignal(stop) is signal.default_int_handler
    finally:
        signal.signal(stop, before)
