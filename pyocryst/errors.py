"""The two ways in which pyocryst fails, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or model cannot be used. The message says where, and what to do."""


class ComputationError(RuntimeError):
    """The input was valid, but a solver or an integrator failed on it."""


def suggest(name: str, known: Iterable[str], most: int = 16) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    close = get_close_matches(name.lower(), lowered, n=1, cutoff=0.7)
    if close:
        return f'did you mean "{lowered[close[0]]}"?'
    if not choices:
        return "remove it"
    return "use one of " + ", ".join(choices[:most]) + (", ..." if len(choices) > most else "")
