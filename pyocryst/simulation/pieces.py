"""Ramps and curves as piecewise polynomials, which an integrator can follow.

An interval is halved until a polynomial fits, and neighbours are then joined while one still does. That finds the
corners and jumps of any function, much as Chebfun's splitting does (Pachón, Platte and Trefethen, 2010).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

import numpy as np

from pyocryst.errors import InputError
from pyocryst.simulation.schedule import Curve, Ramp
from pyocryst.solvers.integration.input_polynomial import chebyshev_points, interpolate

CHECKS = 256
"""A curve is compared with its polynomial so many times in a sample. A shorter pulse may fall between two."""
MAX_PIECES = 5000
"""In one interval: some 600 periods of a sine. A function that needs more is probably noise."""
_FEWEST_CHECKS = 16
_SHORTEST = 1e-10
"""A jump is located to this share of a sample."""
_ROUNDING = 1e-14
"""Of a time, relative."""


@dataclass(frozen=True)
class Piece:
    """An interval, with the inputs during it as in `input_polynomial`."""

    begin: float
    end: float
    inputs: np.ndarray


@dataclass(frozen=True)
class Approximation:
    """Polynomials of a `degree` that miss no profile by more than `tolerance` times its size."""

    profiles: Mapping[str, Ramp | Curve]
    degree: int
    tolerance: float
    sample_time: float

    def pieces(self, begin: float, end: float) -> list[Piece]:
        """For an interval in which no ramp has a corner. The inputs have a column for each profile."""
        if all(isinstance(profile, Ramp) for profile in self.profiles.values()):
            ends = [[profile(time) for profile in self.profiles.values()] for time in (begin, end)]
            return [Piece(begin, end, np.array(ends))]
        sizes = np.abs(self._values(begin, end, self._checks(begin, end))).max(axis=0)
        found: list[Piece] = []
        waiting = [(begin, end)]
        while waiting:
            first, last = waiting.pop()
            piece, misfits = self._fit(first, last, sizes)
            if misfits and last - first > max(_SHORTEST * self.sample_time, 100 * _ROUNDING * abs(last)):
                waiting += [((first + last) / 2, last), (first, (first + last) / 2)]
            elif misfits:  # a jump, over which a polynomial would swing
                found.append(Piece(first, last, np.tile(piece.inputs[-1], (self.degree + 1, 1))))
            else:
                found.append(piece)
            if misfits and len(found) > MAX_PIECES:
                raise InputError(
                    f'"{misfits[0]}" changes too fast to follow near time {first:g}; smooth it, or shorten the sample'
                )
        return self._joined(found, sizes)

    def _joined(self, pieces: list[Piece], sizes: np.ndarray) -> list[Piece]:
        joined = pieces[:1]
        for piece in pieces[1:]:
            both, misfits = self._fit(joined[-1].begin, piece.end, sizes)
            if misfits:
                joined.append(piece)
            else:
                joined[-1] = both
        return joined

    def _fit(self, begin: float, end: float, sizes: np.ndarray) -> tuple[Piece, list[str]]:
        """The polynomials of an interval, and the profiles that they miss."""
        shares, count = self._checks(begin, end), self.degree + 1
        values = self._values(begin, end, np.concatenate([chebyshev_points(count), shares]))
        rows, wanted = values[:count], values[count:]
        errors = np.abs(interpolate(rows, shares[:, None]) - wanted).max(axis=0)
        noise = _ROUNDING * abs(end) / (end - begin) * np.ptp(wanted, axis=0)
        missed = errors > self.tolerance * np.fmax(sizes, np.abs(wanted).max(axis=0)) + noise
        return Piece(begin, end, rows), [name for name, miss in zip(self.profiles, missed, strict=True) if miss]

    def _checks(self, begin: float, end: float) -> np.ndarray:
        return np.linspace(0, 1, max(ceil(CHECKS * (end - begin) / self.sample_time - 1e-6), _FEWEST_CHECKS) + 1)

    def _values(self, begin: float, end: float, shares: np.ndarray) -> np.ndarray:
        """Just inside the interval, so that a jump at one of its ends is no part of it."""
        margin = _ROUNDING * max(abs(begin), abs(end))
        times = begin + margin + shares * (end - begin - 2 * margin)
        values = np.column_stack([profile.at(times) for profile in self.profiles.values()])
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            name = list(self.profiles)[column]
            raise InputError(f'input "{name}" is {values[row, column]} at time {times[row]:g}; give a finite number')
        return values
