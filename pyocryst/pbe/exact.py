"""Population balances with known solutions, against which the methods are checked.

The first three are the cases of Johnson, Wohlgemuth and Lucia (2025). They do not give the Gaussian of case 3.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from pyocryst.pbe.distribution import Distribution
from pyocryst.pbe.problem import PBE
from pyocryst.pbe.seeds import Exponential, Normal


@dataclass(frozen=True)
class Exact:
    """A problem, the time at which it is compared, and what is known of its solution then."""

    problem: PBE
    time: float
    moments: tuple[float, ...]
    """mu0 onwards, as far as they are known."""
    cumulative: Callable[[np.ndarray], np.ndarray] | None = None
    """The number of particles below each size."""

    def error(self, distribution: Distribution) -> float:
        """The L1 error of the numbers in the classes, with what lies off the grid, relative to the total."""
        if self.cumulative is None:
            raise ValueError("only the moments of this problem are known")
        expected = np.diff(self.cumulative(distribution.edges))
        total = self.moments[0]
        return float(np.abs(distribution.numbers - expected).sum() + max(total - expected.sum(), 0.0)) / total


def _exponential(problem: PBE, time: float, number: float, mean: float) -> Exact:
    solution = Exponential(number, mean)
    return Exact(problem, time, tuple(float(solution.moment(k)) for k in range(6)), lambda x: solution.moment(0, x))


START = Exponential(1.0, 1.0)


def growth(time: float = 15.0, rate: float = 1.0) -> Exact:
    """Case 1: the profile moves by G·t."""
    shift = rate * time
    moments = tuple(sum(math.perm(k, j) * shift ** (k - j) for j in range(k + 1)) for k in range(6))
    return Exact(
        PBE(initial=START, growth=rate, coordinate="volume"), time, moments, lambda x: START.moment(0, x - shift)
    )


def constant_kernel(time: float = 5.0, beta: float = 0.5) -> Exact:
    """Case 2: n = a²·exp(−a·x) with a = 2 / (2 + βt)."""
    a = 2 / (2 + beta * time)
    return _exponential(PBE(initial=START, agglomeration=beta, coordinate="volume"), time, a, 1 / a)


def combined(time: float = 10.0, rate: float = 1.0, nucleation: float = 0.01, beta: float = 0.1) -> Exact:
    """Case 3: growth, nucleation and a constant kernel from a Gaussian. Its first three moments close."""
    start = Normal(1.0, 5.0, 1.0)

    def change(_: float, mu: np.ndarray) -> list[float]:
        return [nucleation - beta * mu[0] ** 2 / 2, rate * mu[0], 2 * rate * mu[1] + beta * mu[1] ** 2]

    moments = solve_ivp(change, (0, time), [start.moment(k) for k in range(3)], "DOP853", rtol=1e-12, atol=1e-14).y[
        :, -1
    ]
    problem = PBE(initial=start, growth=rate, nucleation=nucleation, agglomeration=beta, coordinate="volume")
    return Exact(problem, time, tuple(moments.tolist()))


def sum_kernel(time: float = 1.0, beta: float = 0.5) -> Exact:
    """mu0 falls as exp(−β·mu1·t), and mu2 rises at twice that rate."""
    problem = PBE(initial=START, agglomeration=beta, kernel="sum", coordinate="volume")
    return Exact(problem, time, (math.exp(-beta * time), 1.0, 2 * math.exp(2 * beta * time)))


def linear_breakage(time: float = 2.0) -> Exact:
    """Breakage at rate x with uniform daughters: n = (1 + t)²·exp(−(1 + t)·x)."""
    return _exponential(PBE(initial=START, breakage="L", coordinate="volume"), time, 1 + time, 1 / (1 + time))


def steady_msmpr(nucleation: float = 1.0, rate: float = 1.0, residence_time: float = 1.0) -> Exact:
    """An unseeded MSMPR, long after its start: n = (B/G)·exp(−L/(Gτ))."""
    problem = PBE(growth=rate, nucleation=nucleation, residence_time=residence_time)
    return _exponential(problem, 50 * residence_time, nucleation * residence_time, rate * residence_time)
