"""From records to a surrogate of any kind."""

from collections.abc import Callable
from dataclasses import asdict, replace

from pyocryst.errors import InputError
from pyocryst.surrogates.plan import plan
from pyocryst.surrogates.records import Records
from pyocryst.surrogates.settings import Training
from pyocryst.surrogates.surrogate import Surrogate


def train(
    records: Records, settings: Training | None = None, on_progress: Callable[[float, float], None] | None = None
) -> Surrogate:
    """Fit a model to the records. `on_progress` gets the fraction done and the best validation error so far."""
    settings, report = settings or Training(), on_progress or (lambda done, error: None)
    if settings.kind == "subspace":
        from pyocryst.surrogates.subspace import identify

        return identify(records, order=settings.order, lag=settings.lag)
    from pyocryst.surrogates.fitting import fit

    return fit(records, settings, plan(records, settings), report)
