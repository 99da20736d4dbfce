"""The default grid holds the crystals, whatever makes them large."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pyocryst as pc

STAY, SCALE = 2000.0, 4e-5
PROCESS = {"concentration": 0.3, "coldest": 300.0, "residence_time": STAY}
SEEDS = pc.Normal(1e9, 1e-4, 1e-5)


def material(**fields):
    return pc.Material(**{"solubility": 0.1, "crystal_density": 1500} | fields)


@pytest.mark.parametrize(
    "shape",
    [lambda x: (1 + x) ** 0.55, lambda x: 1 + 0.12 * x, lambda x: 1 / (1 + x)],
    ids=["abegg-stevens-larson", "linear", "falling"],
)
def test_a_tank_with_size_dependent_growth_has_the_size_of_its_characteristics(shape):
    def growth(L):
        return SCALE / STAY * shape(L / SCALE)

    def by_age(age, y):
        return [shape(y[0]), y[0] ** 3 * np.exp(-age), y[0] ** 4 * np.exp(-age)]

    _, mu3, mu4 = solve_ivp(by_age, (0, 40), [0, 0, 0], rtol=1e-8).y[:, -1]
    laws = {"growth": growth, "nucleation": 1e4}
    for method, classes in ((pc.FiniteVolume, None), (pc.OCFE, 20)):
        grid = pc.suggest_grid(material(**laws), [], classes=classes, **PROCESS)
        end = pc.solve_pbe(pc.PBE(**laws, residence_time=STAY), method(grid), 40 * STAY, tolerance=1e-6).table.iloc[0]
        assert end.mu4 / end.mu3 == pytest.approx(SCALE * mu4 / mu3, rel=4e-3)


def test_a_batch_that_grows_exponentially_stays_on_the_grid():
    rate, seeds = 3 / STAY, pc.Exponential(1e3, 2e-5)
    grid = pc.suggest_grid(material(growth=f"{rate} * L"), seeds, tanks=None, **PROCESS)
    assert grid.edges[-1] > np.exp(3) * seeds.quantile(0.999, 4)


def test_a_size_dependent_law_keeps_a_grid_that_holds_its_crystals():
    mild = material(growth="2e-8 * (1 + 100 * L)", nucleation=1e4)
    assert pc.suggest_grid(mild, [], classes=None, **PROCESS) == pc.suggest_grid(mild, [], lengthen=False, **PROCESS)


def test_the_grid_serves_the_fastest_form_at_the_fastest_input():
    forms = {"slow": {"growth": 1e-9}, "fast": {"growth": "1e-9 * stirrer"}}
    both, alone = material(forms=forms, inputs={"stirrer": 1.0}), material(growth=2e-8)
    grid = pc.suggest_grid(both, {"fast": SEEDS}, inputs={"stirrer": [3, 20]}, **PROCESS)
    assert grid.edges == pytest.approx(pc.suggest_grid(alone, SEEDS, **PROCESS).edges)
    with pytest.raises(pc.InputError, match='seeds: the material has no form "quick"'):
        pc.suggest_grid(both, {"quick": SEEDS}, **PROCESS)


@pytest.mark.parametrize("process", [{"antisolvent_fraction": 0.6}, {"evaporated": 0.6}])
def test_a_saturated_solution_grows_crystals_once_its_solvent_changes(process):
    solute = material(solubility="0.1 * (1 - w)", growth="1e-5 * S", antisolvent=pc.Antisolvent(1000, 4000))
    grid = pc.suggest_grid(solute, SEEDS, tanks=None, **PROCESS | {"concentration": 0.1}, **process)
    final = (1e-12 + 0.06 * 1000 / 1500 / (np.pi / 6) / 1e9) ** (1 / 3)  # 0.06 kg/kg leave the solution either way
    assert 1.1 * final < grid.edges[-1] < 2 * final
