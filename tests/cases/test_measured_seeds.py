import math
import tomllib

import numpy as np
import pytest
from scipy.stats import norm

from pyocryst import Case, InputError, Tabulated, load_case
from pyocryst.io.shipped import locate

SPREAD, MEDIAN = 0.3, 100e-6


@pytest.fixture
def load(tmp_path):
    """A shipped case with other seeds, saved beside a file of two samples and away from the working folder."""
    sizes = np.geomspace(10, 1000, 41)
    rows = [[size, *(100 * norm.cdf(np.log(size / median) / SPREAD) for median in (100, 200))] for size in sizes]
    np.savetxt(tmp_path / "seeds.csv", rows, delimiter=",", header="Size (um),fine (vol %),coarse (vol %)")
    head, _, rest = locate("single-stage-msmpr", ".toml").read_text("utf-8").partition("\nseeds = ")

    def run(seeds, **overrides):
        (tmp_path / "case.toml").write_text(f"{head}\nseeds = {{ {seeds} }}\n" + rest.partition("\n")[2], "utf-8")
        return load_case(tmp_path / "case.toml", overrides)

    return run


def seeds_of(case, section="feed"):
    seeds = tomllib.loads(case.to_toml())[section]["seeds"]
    return Tabulated(**{key: value for key, value in seeds.items() if key != "shape"})


def test_seeds_keep_the_measured_sizes_and_the_resolved_case_needs_no_file(load, tmp_path):
    case = load('file = "seeds.csv", sample = "fine", number = 1e8')
    seeds = seeds_of(case)
    assert seeds.moment(0) == pytest.approx(1e8)
    assert seeds.quantile(0.5, 3) == pytest.approx(MEDIAN, rel=0.005)
    assert seeds.moment(4) / seeds.moment(3) == pytest.approx(MEDIAN * math.exp(SPREAD**2 / 2), rel=0.005)
    assert seeds_of(case.changed({"feed.seeds.sample": "coarse"})).quantile(0.5, 3) == pytest.approx(2e-4, rel=0.005)
    (tmp_path / "seeds.csv").unlink()
    assert Case(tomllib.loads(case.to_toml())).to_toml() == case.to_toml()


@pytest.mark.parametrize("mass", ["2", '"2 g/L"', '"2.5 g/kg"', '"0.25 %"'])
def test_a_mass_gives_the_number_of_a_log_normal(load, mass):
    material = {"material.crystal_density": 1500, "material.shape_factor": 0.5, "material.liquid_density": 800}
    seeds = seeds_of(load(f'file = "seeds.csv", sample = "fine", mass = {mass}', **material))
    assert seeds.number == pytest.approx(2 / (1500 * 0.5 * MEDIAN**3 * math.exp(-4.5 * SPREAD**2)), rel=0.02)


def test_a_batch_takes_a_plain_mass_of_any_shape():
    seeds = {"shape": "exponential", "mean": "50 um", "mass": "3 g"}
    case = tomllib.loads(load_case("k2so4-batch", {"initial.seeds": seeds, "crystallizer.volume": "2 L"}).to_toml())
    crystal = case["material"]["crystal_density"] * case["material"]["shape_factor"] * 6 * 50e-6**3
    assert case["initial"]["seeds"]["number"] == pytest.approx(1.5 / crystal)


def test_a_doubt_about_the_file_is_a_warning_with_the_key_that_settles_it(load, tmp_path):
    (tmp_path / "bare.csv").write_text("Size (um),Volume %\n50,20\n100,80\n200,0\n")
    with pytest.warns(UserWarning, match="seeds.edges"):
        load('file = "bare.csv", number = 1e8')
    assert seeds_of(load('file = "bare.csv", number = 1e8, edges = "lower"')).edges[0] == pytest.approx(50e-6)


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        ('file = "seeds.csv", number = 1e8', r"seeds.sample: .*2 samples.*fine"),
        ('file = "seeds.csv", sample = "medium", number = 1e8', "no single sample"),
        ('file = "absent.csv", number = 1e8', "seeds.file: .*no such file"),
        ('file = "seeds.csv", sample = "fine"', "amount is missing"),
        ('file = "seeds.csv", number = 1, mass = 1', "only one"),
        ('file = "seeds.csv", sample = "fine", mass = "5 g"', "seeds.mass: .*g/L"),
        ('file = "seeds.csv", sample = "fine", mass = -1', "seeds.mass: .*impossible"),
        ('file = "seeds.csv", smaple = "fine", mass = 1', 'did you mean "sample"'),
        ("file = 3, mass = 1", "seeds.file"),
    ],
)
def test_unusable_seeds_are_refused_with_their_key(load, seeds, message):
    with pytest.raises(InputError, match=f"case.toml: feed.*{message}"):
        load(seeds)
