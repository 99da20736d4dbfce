from dataclasses import replace

import pytest
from flowsheets import COOLANT, FEED, SEEDS, VESSEL, cascade, flowsheet, tubular
from pyomo.environ import TransformationFactory, units
from pyomo.network import Arc

import pyocryst as pc
from pyocryst.pbe.monte_carlo.constant_number import MonteCarlo

SMALL = MonteCarlo(1000)
NAMES = ["c", "T", "supersaturation", "mu0", "mu3", "L43"]


def alanine(**laws):
    return replace(pc.L_ALANINE, **laws)


def plant_of(m, unit, sample_time, inputs=()):
    pc.initialize(m)
    return pc.Plant(pc.System(m, inputs, unit.signals()), sample_time)


def tanks(pbe, sample_time=600, time_units=units.s, **options):
    m = cascade(flowsheet(1, time_units=time_units), pbe=pbe, **options)
    return plant_of(m, m.fs.tank[2], sample_time, {"F": m.fs.feed.flow})


def tube(pbe):
    m = tubular(flowsheet(1), pbe=pbe, feed=pc.Slurry(310.0, 0.177, SEEDS), dispersion=2.0)
    m.fs.tube.fix_initial(pc.Slurry(310.0, 0.177, pc.Normal(1e7, 60e-6, 10e-6)))
    return plant_of(m, m.fs.tube, 5)


def batch(pbe, material, slurry=FEED):
    m = flowsheet(1)
    m.fs.batch = pc.Batch(material=material, pbe=pbe, slurry=slurry)
    return plant_of(m, m.fs.batch, 300, {"T_set": m.fs.batch.T})


def recycle(pbe):
    m, common = flowsheet(1), {"material": pc.L_ALANINE, "pbe": pbe}
    fs = m.fs
    fs.feed, fs.mixer = pc.Feed(**common, slurry=FEED, flow=3.5e-5), pc.Mixer(**common)
    fs.tank = pc.MSMPR([1, 2], **common, vessel=VESSEL, coolant=COOLANT)
    fs.splitter = pc.Splitter(**common, fraction=0.6)
    chain = [fs.feed, fs.mixer, *fs.tank.values(), fs.splitter]
    fs.pipe = Arc(range(4), rule=lambda _, i: {"source": chain[i].outlet, "destination": chain[i + 1].inlet})
    fs.back = Arc(source=fs.splitter.side, destination=fs.mixer.side)
    fs.tank[:].F_jacket.fix(6e-6)
    fs.tank[2].fix_initial(pc.Slurry(320.0, seeds=pc.LogNormal(1e7, 300e-6, 60e-6)))
    return plant_of(m, fs.tank[2], 600)


PLANTS = {
    "cascade": tanks,
    "minutes": lambda pbe: tanks(pbe, 10, units.min),
    "nucleation": lambda pbe: tanks(pbe, material=alanine(nucleation="1e11 * S**2 * mu3")),
    "unseeded": lambda pbe: tanks(pbe, material=alanine(nucleation="1e7 * S**2"), feed=pc.Slurry(323.15)),
    "linear growth": lambda pbe: tanks(pbe, material=alanine(growth="kg * S**2 * (0.5 + 3e3 * L)")),
    "stiff uptake": lambda pbe: tanks(pbe, material=alanine(growth="1e-2 * S")),
    "tube": tube,
    "recycle": recycle,
}


@pytest.mark.parametrize("name", PLANTS)
def test_plant_follows_the_moment_equations(name):
    expected, found = (PLANTS[name](pbe).run(6)[NAMES].to_numpy() for pbe in (pc.SMOM(), SMALL))
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("stepping", ["time", "event"])
def test_agglomeration_in_a_cascade_agrees_with_qmom(stepping):
    methods = (pc.QMOM(), MonteCarlo(4000, stepping=stepping))
    expected, found = (tanks(pbe, material=alanine(agglomeration=5e-12)).run(4)[NAMES] for pbe in methods)
    assert expected["mu0"].iloc[-1] < 0.7 * SEEDS.number
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.03)


def test_batch_conserves_mass_until_the_last_crystal_dissolves():
    material = alanine(nucleation="1e6 * S", dissolution="1e-5 * S", agglomeration=1e-12, breakage="1e6 * v")
    plant = batch(MonteCarlo(300), material)
    for temperature in (315, 315, 335, 335):
        plant.step({"T_set": temperature})
    frame = plant.to_frame()
    total = 1000 * frame["c"] + material.shape_factor * material.crystal_density * frame["mu3"]
    assert total.tolist() == pytest.approx([total[0]] * 5, rel=1e-9)
    assert frame["mu3"][2] > 10 * frame["mu3"][0]
    assert frame["mu0"][4] == 0


def test_stored_plant_gives_the_histogram_and_the_quantiles_of_its_particles():
    plant = batch(SMALL, pc.L_ALANINE)
    start, end = plant.measurement, plant.step({"T_set": 315})
    shift = end["mu1"] / end["mu0"] - SEEDS.mean
    grown = pc.Normal(SEEDS.number, SEEDS.mean + shift, SEEDS.std)
    assert [start["d50"], end["d50"]] == pytest.approx([seeds.quantile(0.5, 3) for seeds in (SEEDS, grown)], rel=1e-3)
    plant.store()
    histogram = plant.system.model.fs.batch.distribution()
    assert histogram.numbers.sum() == pytest.approx(SEEDS.number)
    assert histogram.quantile(0.5) == pytest.approx(end["d50"], rel=3e-3)


def test_a_failed_step_leaves_the_plant_as_it_was():
    material = alanine(agglomeration=1e-12, breakage="1e-5 * (0.01 - mu3)")
    steady, upset = (batch(MonteCarlo(200), material) for _ in range(2))
    assert steady.step({"T_set": 322}) == upset.step({"T_set": 322})
    with pytest.raises(pc.ComputationError, match="after time 300: breakage is negative"):
        upset.step({"T_set": 305})  # once enough has crystallized, some substeps in
    assert steady.step() == upset.step()


def test_backward_flow_is_refused():
    with pytest.raises(pc.InputError, match="flows of zero or more"):
        tanks(SMALL).step({"F": -1e-5})


def test_moments_that_no_seeds_explain_are_refused():
    m = cascade(flowsheet(1), pbe=SMALL)
    pc.initialize(m)
    m.fs.tank[1].population[0, 3].fix(1.0)
    with pytest.raises(pc.InputError, match="fix_initial"):
        pc.Plant(pc.System(m), 600)


@pytest.mark.parametrize("end", [None, 600])
def test_steady_and_discretised_flowsheets_are_refused(end):
    m = cascade(flowsheet(end), pbe=SMALL)
    if end:
        TransformationFactory("dae.collocation").apply_to(m, nfe=1, ncp=2)
    with pytest.raises(pc.InputError, match="use a deterministic method"):
        pc.initialize(m)


def test_only_a_deterministic_model_can_control_a_monte_carlo_plant():
    goal = pc.Goal(inputs={"F": pc.Input(min=2e-5, max=8e-5)}, track={"L43": pc.Track(400e-6)})
    settings = pc.Settings(sample_time=600, horizon=3)
    with pytest.raises(pc.InputError, match=r"--plant pbe\.method=monte-carlo"):
        pc.Controller(tanks(SMALL).system, goal, settings)
    loops = (
        pc.ClosedLoop(tanks(p), pc.Controller(tanks(pc.SMOM()).system, goal, settings)) for p in (pc.SMOM(), SMALL)
    )
    expected, found = (loop.run(3) for loop in loops)
    assert found.failed_steps == 0
    assert found.cost == pytest.approx(expected.cost, rel=0.01)
