"""Population balances with known solutions, against which the methods are checked.

The first three are the cases of Johnson, Wohlgemuth and Lucia (2025). They do not give the Gaussian of case 3.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from pyocryst.errors import InputError
from pyocryst.pbe.distribution import Distribution
from pyocryst.pbe.fourier_solution import Cumulative, evolved
from pyocryst.pbe.method import MOMENTS
from pyocryst.pbe.problem import PBE
from pyocryst.pbe.seeds import Exponential, Normal

START = Exponential(1.0, 1.0)


@dataclass(frozen=True)
class ExactSolution:
    """The solution of a `problem` at a `time`, in the problem's units.

    `moments` are mu0 onwards, and `cumulative(sizes)` gives the number of particles below each size.
    """

    problem: PBE
    time: float
    moments: tuple[float, ...]
    cumulative: Cumulative | None = None

    def error(self, distribution: Distribution, edges: ArrayLike | None = None) -> float:
        """The L1 error of the numbers in the classes, with what lies beyond them, relative to the total.

        The classes are the distribution's own, or those between `edges`.
        """
        if self.cumulative is None:
            raise ValueError("only the moments of this problem are known")
        edges = distribution.edges if edges is None else np.asarray(edges, dtype=float)
        found, expected = distribution.rebinned(edges).numbers, np.diff(self.cumulative(edges))
        beyond = abs(max(self.moments[0] - expected.sum(), 0.0) - (distribution.numbers.sum() - found.sum()))
        return float(np.abs(found - expected).sum() + beyond) / self.moments[0]


def exact_solution(problem: PBE, time: float) -> ExactSolution:
    """The solution of a closed problem with constant growth, nucleation and agglomeration, in its own units.

    Agglomeration needs the constant kernel and `coordinate="volume"`. Where the distribution then has no closed form
    it comes from its Fourier transform, to about 1e-4 of the total number.
    """
    rate, nucleation, beta = _constants(problem)
    if not (math.isfinite(time) and time >= 0):
        raise InputError(f"time: {time} is impossible; use 0 or more")
    seeds = problem.initial or Exponential(0.0, 1.0)
    shift, born = rate * time, nucleation * time
    if beta and not shift and isinstance(seeds, Exponential):
        joined = 1 + beta * time * seeds.number / 2
        return _exponential(problem, time, seeds.number / joined, seeds.mean * joined)
    start = np.array([seeds.moment(k) for k in range(MOMENTS)])
    moments = _moments(start, shift, born, beta * time)

    def cumulative(sizes: np.ndarray) -> np.ndarray:
        return seeds.moment(0, sizes - shift) + (born * np.clip(sizes / shift, 0, 1) if born else 0.0)

    if not (beta * time and moments[0]):
        return ExactSolution(problem, time, moments, cumulative)
    # mu5/mu4 is five times the length over which an exponential tail falls by e.
    span = max(4 * moments[5] / moments[4], float(seeds.quantile(1 - 1e-9)) + shift)
    return ExactSolution(problem, time, moments, evolved(lambda x: seeds.moment(0, x), span, shift, born, beta * time))


def _constants(problem: PBE) -> list[float]:
    for name in ("growth_dispersion", "dissolution", "breakage", "residence_time"):
        if getattr(problem, name) is not None:
            raise InputError(f"{name}: no exact solution is known with this; remove it")
    laws = {name: getattr(problem, name) or 0.0 for name in ("growth", "nucleation", "agglomeration")}
    for name, law in laws.items():
        if not isinstance(law, Real) or law < 0:
            raise InputError(f"{name}: an exact solution is known only for a constant; give a number, 0 or more")
    if laws["agglomeration"] and (problem.kernel != "constant" or problem.coordinate != "volume"):
        raise InputError('agglomeration: an exact solution needs kernel="constant" and coordinate="volume"; set both')
    if laws["nucleation"] and not laws["growth"]:
        raise InputError("growth: without it the nuclei keep a size of zero; give a rate above 0")
    return [float(law) for law in laws.values()]


def _moments(start: np.ndarray, shift: float, born: float, joining: float) -> tuple[float, ...]:
    """The moments close. They are integrated over the share of the time that has passed."""

    def change(_: float, mu: np.ndarray) -> list[float]:
        pairs = [sum(math.comb(k, j) * mu[j] * mu[k - j] for j in range(1, k)) for k in range(1, MOMENTS)]
        higher = [k * shift * mu[k - 1] + joining * pair / 2 for k, pair in enumerate(pairs, 1)]
        return [born - joining * mu[0] ** 2 / 2, *higher]

    typical = start + (start[0] + born) * shift ** np.arange(MOMENTS) + 1e-300
    return tuple(solve_ivp(change, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-16 * typical).y[:, -1].tolist())


def _exponential(problem: PBE, time: float, number: float, mean: float) -> ExactSolution:
    solution = Exponential(number, mean)
    moments = tuple(float(solution.moment(k)) for k in range(MOMENTS))
    return ExactSolution(problem, time, moments, lambda x: solution.moment(0, x))


def growth(time: float = 15.0, rate: float = 1.0) -> ExactSolution:
    """Case 1: the profile moves by G·t."""
    return exact_solution(PBE(initial=START, growth=rate, coordinate="volume"), time)


def constant_kernel(time: float = 5.0, beta: float = 0.5) -> ExactSolution:
    """Case 2: n = a²·exp(−a·x) with a = 2 / (2 + βt)."""
    return exact_solution(PBE(initial=START, agglomeration=beta, coordinate="volume"), time)


def combined(time: float = 10.0, rate: float = 1.0, nucleation: float = 0.01, beta: float = 0.1) -> ExactSolution:
    """Case 3: growth, nucleation and a constant kernel from a Gaussian, with its first three moments."""
    start = Normal(1.0, 5.0, 1.0)
    problem = PBE(initial=start, growth=rate, nucleation=nucleation, agglomeration=beta, coordinate="volume")
    solution = exact_solution(problem, time)
    return replace(solution, moments=solution.moments[:3])


def sum_kernel(time: float = 1.0, beta: float = 0.5) -> ExactSolution:
    """mu0 falls as exp(−β·mu1·t), and mu2 rises at twice that rate."""
    problem = PBE(initial=START, agglomeration=beta, kernel="sum", coordinate="volume")
    return ExactSolution(problem, time, (math.exp(-beta * time), 1.0, 2 * math.exp(2 * beta * time)))


def linear_breakage(time: float = 2.0) -> ExactSolution:
    """Breakage at rate x with uniform daughters: n = (1 + t)²·exp(−(1 + t)·x)."""
    return _exponential(PBE(initial=START, breakage="L", coordinate="volume"), time, 1 + time, 1 / (1 + time))


def steady_msmpr(nucleation: float = 1.0, rate: float = 1.0, residence_time: float = 1.0) -> ExactSolution:
    """An unseeded MSMPR, long after its start: n = (B/G)·exp(−L/(Gτ))."""
    problem = PBE(growth=rate, nucleation=nucleation, residence_time=residence_time)
    return _exponential(problem, 50 * residence_time, nucleation * residence_time, rate * residence_time)
