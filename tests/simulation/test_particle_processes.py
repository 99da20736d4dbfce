"""Monte Carlo in every process beyond cooling, against a deterministic method and the conservation of mass."""

import numpy as np
import pytest
from flowsheets import flowsheet
from pyomo.network import Arc

import pyocryst as pc

PARTICLES, ELEMENTS = pc.MonteCarlo(2000), pc.OCFE(pc.Grid.uniform(0, 3.2e-4, 7))
SEEDS, VESSEL = pc.Normal(2e9, 1.2e-4, 3e-5), pc.Vessel(1e-3)
SLURRY = pc.Slurry(300.0, 0.115, SEEDS)


def material(**fields):
    return pc.Material(**{"solubility": 0.1, "growth": "4e-7 * S", "crystal_density": 1400} | fields)


def run(m, signals, steps=3, inputs=(), schedules=None):
    pc.initialize(m)
    return pc.Plant(pc.System(m, inputs, signals), 400, schedules).run(steps)


def line(pbe, solute, slurry=SLURRY, **units):
    """A feed and some units, each given as its class and its arguments."""
    m, common = flowsheet(1), {"material": solute, "pbe": pbe}
    m.fs.feed = before = pc.Feed(**common, slurry=slurry, flow=1e-6)
    for name, (kind, arguments) in units.items():
        m.fs.add_component(name, unit := kind(**common, **arguments))
        m.fs.add_component(f"to_{name}", Arc(source=before.outlet, destination=unit.inlet))
        before = unit
    return m


def tank(**arguments):
    return pc.MSMPR, {"vessel": VESSEL, "temperature": 300.0} | arguments


def antisolvent_on_a_ramp(pbe):
    solute = material(
        solubility="0.1 * (1 - 2 * w)",
        growth_dispersion="2e-6 * G",
        liquid_density="1000 - 0.8 * (T - 298)",
        antisolvent=pc.Antisolvent(800, 2500),
    )
    m = flowsheet(1)
    m.fs.batch = batch = pc.Batch(material=solute, pbe=pbe, slurry=SLURRY, vessel=VESSEL, antisolvent_flow=2e-7)
    return run(m, batch.signals(), inputs={"T_set": batch.T}, schedules={"T_set": pc.Ramp([(0, 300), (1000, 280)])})


def boiling(pbe):
    solute = material(nucleation="1e14 * G * mu3 * rotor", inputs={"rotor": 2.0}, latent_heat=2.3e6)
    m = line(pbe, solute, tank=tank(heat_duty=600.0))
    return run(m, m.fs.tank.signals(), inputs={"rotor": m.fs.tank.inputs[:, "rotor"]})


def fed_batch_of_two_forms(pbe):
    forms = {"a": {}, "b": {"solubility": 0.09, "growth": "1e-7 * S", "nucleation": "1e8 * S * mu3_a"}}
    solute = material(forms=forms, impurity=pc.Impurity(distribution=0.2, effectiveness=0.5, adsorption=300.0))
    first = pc.Slurry(300.0, 0.11, {"b": SEEDS})
    batch = pc.Batch, {"vessel": VESSEL, "slurry": first, "fed": True}
    m = line(pbe, solute, pc.Slurry(300.0, 0.13, {"a": SEEDS}, impurity=0.01), batch=batch)
    return run(m, m.fs.batch.signals())


def classified_tank(pbe):
    removal = {"fines_removal": "3 * step(1e-4 - L)", "product_removal": "0.5 + 2 * step(L - 1.5e-4)"}
    m = line(pbe, material(), tank=tank(**removal))
    return run(m, m.fs.tank.signals() | {"fine": m.fs.tank.signal("mass_below(1.5e-4)")})


def mill_and_classifier(pbe):
    mill = pc.Mill, {"vessel": pc.Vessel(4e-4), "breakage": "5e8 * v", "fragments": 3}
    sieve = pc.Classifier, {"fraction": 0.4, "grade": "1 / (1 + (1.3e-4 / (L + 1e-9))**4)"}
    m = line(pbe, material(), mill=mill, sieve=sieve, tank=tank())
    side = m.fs.sieve.stream_signals(m.fs.sieve.side)
    return run(m, m.fs.tank.signals() | {f"side_{name}": signal for name, signal in side.items()}, steps=2)


@pytest.mark.parametrize(
    ("process", "reference", "names", "tolerance"),
    [
        (antisolvent_on_a_ramp, pc.SMOM(), "c w volume mu0 mu3 L43 CV", 3e-3),
        (boiling, pc.SMOM(), "c evaporation F_out mu0 mu3 L43", 3e-3),
        (fed_batch_of_two_forms, pc.SMOM(), "c c_impurity volume mu3_a mu0_b mu3_b L43_a L43_b", 3e-3),
        (classified_tank, ELEMENTS, "c mu0 mu3 L43 d50 fine product_mu3 product_L43 product_d50", 0.01),
        (mill_and_classifier, ELEMENTS, "c mu0 mu3 L43 side_mu3 side_L43 side_d50", 0.015),
    ],
    ids=["antisolvent", "boiling", "forms", "removal", "mill"],
)
def test_particles_agree_with_a_deterministic_method(process, reference, names, tolerance):
    expected, found = (process(pbe)[names.split()].iloc[-1].to_dict() for pbe in (reference, PARTICLES))
    assert found == pytest.approx(expected, rel=tolerance, abs=0)


def test_a_batch_that_evaporates_and_dissolves_its_fines_conserves_solute_and_impurity():
    solute = material(
        nucleation="2e7 * S",
        growth_dispersion="1e-6 * G",
        liquid_density="1000 - 0.8 * (T - 298)",
        heat_of_crystallization=-1e5,
        latent_heat=2.3e6,
        impurity=pc.Impurity(distribution=0.3),
    )
    m, slurry = flowsheet(1), pc.Slurry(300.0, 0.115, SEEDS, impurity=0.01)
    operation = {"evaporation": 1e-4, "heat_duty": 200.0, "fines_removal": "step(8e-5 - L)", "fines_flow": 2e-6}
    m.fs.batch = pc.Batch(material=solute, pbe=pc.MonteCarlo(500), slurry=slurry, vessel=VESSEL, **operation)
    frame = run(m, m.fs.batch.signals(), steps=2)
    solvent = frame["volume"] * (1000 - 0.8 * (frame["T"] - 298))
    crystals = frame["volume"] * 1400 * np.pi / 6 * frame["mu3"]
    assert crystals.iloc[-1] > 1.5 * crystals[0]
    for total in (
        solvent * frame["c"] + crystals,
        solvent * frame["c_impurity"] + crystals * (1 / frame["purity"] - 1),
    ):
        assert total.tolist() == pytest.approx([total[0]] * 3, rel=1e-6)


class Sieving(pc.SourceTerm):
    def rates(self, place):
        return place.select(lambda size: size / 1e-4) * -1e-3


class Seeding(pc.SourceTerm):
    def rates(self, place):
        return pc.Amounts(crystals={"": [1e5, 0, 0, 0, 0, 0]})


def test_a_users_source_term_is_followed_or_refused():
    def batch(term):
        m = flowsheet(1)
        m.fs.batch = pc.Batch(material=material(growth=None), pbe=PARTICLES, slurry=SLURRY, sources=[term])
        return run(m, m.fs.batch.signals(), steps=1).iloc[-1]

    rate = 1e-3 * 400 / 1e-4  # each crystal survives with the chance exp(−rate·L)
    assert batch(Sieving())["mu0"] == pytest.approx(2e9 * np.exp(-rate * 1.2e-4 + (rate * 3e-5) ** 2 / 2), rel=1e-3)
    with pytest.raises(pc.InputError, match=r"fs\.batch: a source term, .* Monte Carlo cannot follow"):
        batch(Seeding())
