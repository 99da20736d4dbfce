import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pyocryst.chemistry.material import Material
from pyocryst.errors import InputError
from pyocryst.pbe import exact
from pyocryst.pbe.moments.smom import SMOM
from pyocryst.pbe.problem import PBE, solve_pbe
from pyocryst.pbe.seeds import Normal


def moments(problem, time):
    return solve_pbe(problem, SMOM(), time, tolerance=1e-11).table.filter(like="mu").iloc[-1].tolist()


def material(**laws):
    return Material(solubility=0.1, crystal_density=1400.0, parameters={"a": 1.0, "b": 0.0}, **laws)


@pytest.mark.parametrize("case", [exact.growth(), exact.steady_msmpr()])
def test_matches_exact_solutions(case):
    assert moments(case.problem, case.time) == pytest.approx(case.moments, rel=1e-7)


@pytest.mark.parametrize("law", ["0.5 + 0.2 * L", "(2.5 + L) / 5 * (c - c_sat)", lambda L: 0.2 * (L + 2.5)])
def test_linear_growth_stretches_a_normal_distribution(law):
    stretch = math.exp(0.2 * 3)
    expected = Normal(2.0, (10 + 2.5) * stretch - 2.5, stretch)
    found = moments(PBE(initial=Normal(2.0, 10.0, 1.0), growth=law), 3.0)
    assert found == pytest.approx([expected.moment(k) for k in range(6)], rel=1e-8)


def test_growth_may_depend_on_the_moments():
    def change(_, mu):
        return [0.3, *(k * (mu[k - 1] + 0.1 * mu[k]) / mu[2] for k in range(1, 6))]

    seeds = Normal(1.0, 2.0, 0.2)
    expected = solve_ivp(change, (0, 2), [seeds.moment(k) for k in range(6)], rtol=1e-11, atol=1e-12).y[:, -1]
    found = moments(PBE(initial=seeds, growth="(1 + 0.1 * L) / mu2", nucleation=0.3), 2.0)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_takes_the_potassium_sulfate_law():
    growth = "48.075 * exp(-4921.26 / T) * max(1000 * (c - c_sat), 0)**1.8713 * (0.50524 + 727.12 * L) / 6000"
    SMOM().check(material(growth=growth, nucleation="S**0.92 * mu3**1.34"))


@pytest.mark.parametrize(
    ("laws", "reason"),
    [
        ({"agglomeration": 1e-12}, "agglomeration"),
        ({"breakage": "L", "dissolution": "S"}, "dissolution or breakage that depends on size"),
        ({"growth": "exp(-5000 / T) * S * L**2"}, "growth that is not linear in size"),
        ({"growth_dispersion": "S * v"}, "growth_dispersion that is not at most quadratic in size"),
        *(
            ({"growth": law}, "growth that is not linear in size")
            for law in ("S * L**2", "S * v", "S / L", "(1 + L)**a", "1 + b * L**2", "min(L, 1)", lambda L, S: S * L * L)
        ),
    ],
)
def test_refuses_what_does_not_close_and_says_what_to_use(laws, reason):
    message = f'SMOM does not close with {reason}; set pbe.method = "qmom" or "finite-volume"'
    with pytest.raises(InputError, match=re.escape(message)):
        SMOM().check(material(**laws))
