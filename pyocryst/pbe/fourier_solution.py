"""Constant growth, nucleation and agglomeration, solved in Fourier space without a population balance method.

With a size that adds, the transform N(ω) of the distribution obeys dN/dt = −iωG·N + B + β·N²/2 − β·N(0)·N.
Growth with nucleation, and agglomeration alone, each have a closed form. Strang splitting alternates the two.
"""

from collections.abc import Callable

import numpy as np

CELLS = 2**15
RIPPLE = 2**9
"""The transform is periodic, so the ripple of a jump at zero shows in the last cells. It is moved back."""
Cumulative = Callable[[np.ndarray], np.ndarray]


def evolved(start: Cumulative, span: float, shift: float, born: float, joining: float) -> Cumulative:
    """The number of particles below each size, if next to none is above `span`.

    Over the whole time, `shift` is G·t, `born` is B·t and `joining` is β·t.
    """
    edges, width = np.linspace(0, span, CELLS + 1), span / CELLS
    turn = -2j * np.pi * np.fft.rfftfreq(CELLS, width)

    def spread(length: float) -> np.ndarray:
        """The transform of one particle that is anywhere from zero to this length."""
        return np.exp(turn * length / 2) * np.sinc(turn.imag * length / (2 * np.pi))

    transform = np.fft.rfft(np.diff(start(edges))) * spread(width)
    steps = int(np.clip(40 * joining * (transform[0].real + born), 200, 10_000))
    moved, nuclei = np.exp(turn * shift / steps / 2), born / steps / 2 * spread(shift / steps / 2)
    for _ in range(steps):
        transform = moved * transform + nuclei
        # Both N(0) and N(0) − N(ω) fall as y' = −β·y²/2.
        number, rest = (y / (1 + joining * y / steps / 2) for y in (transform[0], transform[0] - transform))
        transform = moved * (number - rest) + nuclei
    numbers = np.fft.irfft(transform / spread(width), CELLS)
    numbers[0] += numbers[-RIPPLE:].sum()
    below = np.append(0.0, np.cumsum(numbers[:-RIPPLE]))
    return lambda sizes: np.interp(sizes, edges[:-RIPPLE], below)
