"""Growth dispersion and breakage into any number of pieces, in every method, against closed forms."""

import numpy as np
import pytest
from pyomo.environ import Block, ConcreteModel, Var, value
from scipy.integrate import quad

import pyocryst as pc
from pyocryst.pbe.method import equations

SEEDS = pc.Normal(1.0, 5.0, 0.6)
CLASSES, ELEMENTS = pc.FiniteVolume(pc.Grid.uniform(0, 12, 80)), pc.OCFE(pc.Grid.uniform(0, 12, 10))
PARTICLES = pc.MonteCarlo(4000)


def named(method):
    return type(method).__name__


def moments(method, time, **problem):
    return pc.solve_pbe(pc.PBE(**problem), method, time, tolerance=1e-7).table.iloc[0].to_numpy()[1:7]


@pytest.mark.parametrize("method", [pc.SMOM(), pc.QMOM(), CLASSES, ELEMENTS, PARTICLES], ids=named)
def test_the_variance_grows_by_twice_the_dispersion(method):
    mu = moments(method, 2.0, initial=SEEDS, growth=0.5, growth_dispersion=0.2)
    assert mu[0] == pytest.approx(1, rel=1e-6)
    assert mu[1] == pytest.approx(6, rel=5e-4)
    assert mu[2] - mu[1] ** 2 == pytest.approx(0.6**2 + 2 * 0.2 * 2.0, rel=5e-3)


@pytest.mark.parametrize("method", [pc.SMOM(), pc.QMOM(), CLASSES, ELEMENTS, PARTICLES], ids=named)
def test_dispersion_that_rises_with_the_square_of_size_is_geometric_brownian_motion(method):
    law = "0.005 * abs(L)**2" if isinstance(method, pc.QMOM) else "0.005 * L**2"  # abs sends QMOM to its nodes
    expected = [SEEDS.moment(k) * np.exp(0.005 * k * (k + 1) * 2.0) for k in range(5)]
    assert moments(method, 2.0, initial=SEEDS, growth_dispersion=law)[:5] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("method", [pc.SMOM(), CLASSES, ELEMENTS, PARTICLES], ids=named)
def test_no_nucleus_diffuses_out_of_a_steady_tank(method):
    growth, dispersion = 0.4, 0.1
    decay_length = (growth + np.sqrt(growth**2 + 4 * dispersion)) / 2  # of n = exp(−L/λ)/λ, with B = τ = 1
    mu = moments(method, 16.0, nucleation=1.0, growth=growth, growth_dispersion=dispersion, residence_time=1.0)
    assert mu[0] == pytest.approx(1, rel=1e-5)
    assert mu[1:4] == pytest.approx([1, 2, 6] * decay_length ** np.arange(1, 4), rel=0.02)


@pytest.mark.parametrize("method", [pc.SMOM(), CLASSES, ELEMENTS], ids=named)
def test_the_solution_pays_for_the_volume_that_dispersion_adds(method):
    m, seeds = ConcreteModel(), pc.Exponential(1.0, 1.0)  # they reach both ends of the grids
    m.n, m.pbe = Var(range(method.size), initialize=dict(enumerate(method.discretise(seeds)))), Block()
    _, rates, _ = equations(method, m.pbe, list(m.n.values()), pc.PBE(growth_dispersion="0.1 + 0.02 * L").kinetics)
    change = [value(mu) for mu in method.moments(ConcreteModel(), rates.states)]
    assert change[0] == pytest.approx(0, abs=1e-12)
    assert value(rates.deposition) == pytest.approx(change[3], rel=1e-12)
    assert change[3] > 0


@pytest.mark.parametrize("fragments", [1.05, 3.5])
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (pc.SMOM(), 1e-5),
        (pc.QMOM(), 1e-5),
        (pc.FiniteVolume(pc.Grid.geometric(1e-3, 9, 150)), 3e-3),
        (pc.OCFE(pc.Grid.uniform(0, 9, 6), 6), 1e-5),
        (pc.MonteCarlo(10_000), 0.03),
        (pc.MonteCarlo(4000, stepping="event"), 0.05),
    ],
    ids=["SMOM", "QMOM", "classes", "elements", "time-driven", "event-driven"],
)
def test_breakage_follows_the_moments_of_the_daughter_distribution(method, tolerance, fragments):
    gamma = fragments / (fragments - 1)
    of_pieces = [quad(lambda x, k=k: x**k * 3 * gamma * x**2 * x ** (3 * (gamma - 2)), 0, 1)[0] for k in range(5)]
    assert of_pieces[0] == pytest.approx(fragments)
    mu = moments(method, 1.0, initial=SEEDS, breakage=0.3, fragments=fragments)
    assert mu[:5] == pytest.approx([SEEDS.moment(k) * np.exp(0.3 * (of_pieces[k] - 1)) for k in range(5)], tolerance)
    assert mu[3] == pytest.approx(SEEDS.moment(3), rel=1e-6)


@pytest.mark.parametrize("law", [{"growth_dispersion": 0.1}, {"breakage": 1.0, "fragments": 3}])
def test_a_method_with_rates_of_its_own_must_declare_what_they_carry(law):
    own = type("Own", (pc.SMOM,), {"rates": pc.SMOM.rates})
    problem = pc.PBE(initial=SEEDS, **law)
    with pytest.raises(pc.InputError, match=f"{list(law)[-1]}: Own does not carry it"):
        pc.solve_pbe(problem, own(), 1)
    declared = type("Declared", (own,), {"CARRIES": tuple(law)})
    assert pc.solve_pbe(problem, declared(), 1).table.equals(pc.solve_pbe(problem, pc.SMOM(), 1).table)
