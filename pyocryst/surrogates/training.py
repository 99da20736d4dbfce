"""From records to a surrogate of any kind."""

from collections.abc import Callable

from pyocryst.errors import InputError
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
    try:
        import torch  # noqa: F401
    except ImportError:
        raise InputError(
            f'kind: "{settings.kind}" needs torch; install the train extra with pip install "pyocryst[train]", '
            'or use the kind "subspace"'
        ) from None
    from pyocryst.surrogates.selection import Selection

    return Selection(records, settings, report).best()
