import tracemalloc

import numpy as np
import pytest
from scipy import linalg, signal

from pyocryst.errors import InputError
from pyocryst.surrogates.data.records import Record, Records
from pyocryst.surrogates.linear.hankel import project
from pyocryst.surrogates.linear.subspace import identify
from pyocryst.surrogates.validation import free_run_error


def records(*experiments):
    u, y = experiments[0].u, experiments[0].y
    names = ({f"{letter}{i}": None for i in range(x.shape[1])} for letter, x in (("u", u), ("y", y)))
    return Records(experiments, *names, 1.0)


def random_system(rng):
    """Well-separated poles, every one of which is excited and seen."""
    blocks = [[[pole]] for pole in rng.choice([-0.6, 0.5, 0.92], rng.integers(1, 3), replace=False)]
    for angle in rng.choice([0.5, 1.3], rng.integers(0, 3), replace=False):
        blocks.append(rng.uniform(0.8, 0.95) * linalg.expm(angle * np.array([[0, 1], [-1, 0]])))
    a = linalg.block_diag(*blocks)
    m, p = rng.integers(1, 4, 2)
    b, c = (rng.uniform(0.5, 1.5, shape) * rng.choice([-1, 1], shape) for shape in ((len(a), m), (p, len(a))))
    return a, b, c


def experiment(system, rng, rows, noise=0.0):
    """From a random state, by SciPy, with offsets and scales like those of flows and temperatures."""
    a, b, c = system
    u = rng.normal(size=(rows, b.shape[1]))
    y = signal.dlsim((a, b, c, np.zeros((len(c), b.shape[1])), 1), u, x0=3 * rng.normal(size=len(a)))[1]
    return Record(1e-6 * (u + 5), 300 + y + noise * y.std(axis=0) * rng.normal(size=y.shape))


def poles(model):
    window = np.zeros((model.states + 1, model.network.inputs - model.states))
    moved = model.advance(window, np.eye(model.states + 1, model.states))[:, -model.states :]
    return np.linalg.eigvals(moved[:-1] - moved[-1])


def distance(found, true):
    return abs(found[:, None] - true).min(axis=0).max()


@pytest.mark.parametrize("seed", range(12))
def test_exact_data_give_the_order_the_poles_and_the_start(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    model = identify(records(*(experiment(system, rng, rows) for rows in (150, 90, 200))))
    assert model.states == model.training["order"] == len(system[0])
    assert distance(poles(model), np.linalg.eigvals(system[0])) < 1e-6
    assert free_run_error(model, records(experiment(system, rng, 100))) < 1e-10


@pytest.mark.parametrize("seed", range(100, 110))
def test_500_noisy_samples_give_the_order_and_the_poles(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    model = identify(records(experiment(system, rng, 500, noise=0.05)))
    assert model.states == len(system[0])
    assert distance(poles(model), np.linalg.eigvals(system[0])) < 0.05
    assert model.training["validation_mse"] == pytest.approx(0.05**2, rel=0.5)
    assert free_run_error(model, records(experiment(system, rng, 300))) < 0.05**2 / 4


def test_many_short_experiments_are_not_joined():
    rng = np.random.default_rng(1)
    system = random_system(rng)
    model = identify(records(*(experiment(system, rng, 25) for _ in range(40))), lag=6)
    assert (model.training["training_samples"], model.training["validation_samples"]) == (800, 200)
    assert model.training["validation_mse"] < 1e-10


@pytest.mark.parametrize("a", [[[1.0]], [[1.01]], [[1, 1], [0, 1]], [[0.8, 0.61], [-0.61, 0.8]]])
@pytest.mark.parametrize("order", [None, 4])
def test_the_model_is_stable_when_the_process_is_not(a, order):
    system = np.array(a, dtype=float), np.ones((len(a), 1)), np.eye(1, len(a))
    model = identify(records(experiment(system, np.random.default_rng(0), 300, noise=0.01)), order=order)
    assert abs(poles(model)).max() < 1
    assert np.isfinite(model.training["validation_mse"])


def test_an_integrator_is_followed_closely():
    rng = np.random.default_rng(0)
    data = records(experiment((np.eye(1),) * 3, rng, 400))
    assert free_run_error(identify(data), data) < 0.01


def test_a_pure_delay_is_found():
    rng = np.random.default_rng(0)
    system = np.eye(5, k=-1), np.eye(5, 1), np.eye(5)[-1:]
    model = identify(records(experiment(system, rng, 400, noise=0.01)))
    assert free_run_error(model, records(experiment(system, rng, 200))) < 1e-3


def test_constant_signals_do_no_harm():
    rng = np.random.default_rng(0)
    plain = experiment((0.8 * np.eye(1), np.eye(1), np.eye(1)), rng, 200)
    u, y = (np.column_stack([x, np.full(200, 0.1)]) for x in (plain.u, plain.y))
    model = identify(records(Record(u, y)))
    assert model.free_run(y, u + np.array([0, 5])) == pytest.approx(y, abs=1e-5)
    flat = identify(records(Record(u[:, 1:], y[:, 1:])))
    assert flat.free_run(y[:, 1:], u[:, 1:]) == pytest.approx(0.1)


def test_the_given_order_and_lag_are_used():
    rng = np.random.default_rng(0)
    model = identify(records(experiment(random_system(rng), rng, 300, noise=0.1)), order=2, lag=0)
    assert (model.kind, model.states, model.lag, model.training["samples"]) == ("subspace", 2, 0, 300)


def test_the_factorisation_needs_no_more_memory_for_more_rows():
    peaks = []
    for rows in (10_000, 100_000):
        data = [Record(*np.random.default_rng(0).normal(size=(2, rows, 1)))]
        tracemalloc.start()
        project(data, 10)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (10, {}, "too few rows"),
        (60, {"order": 30}, "too few rows.*order 30"),
        (60, {"lag": 70}, "too few rows.*lag 70"),
    ],
)
def test_impossible_requests_are_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        identify(records(Record(*np.random.default_rng(0).normal(size=(2, rows, 1)))), **options)
