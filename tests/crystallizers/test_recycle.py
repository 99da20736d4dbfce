import pytest
from flowsheets import COOLANT, FEED, VESSEL, cascade, flowsheet
from idaes.core.util import DiagnosticsToolbox
from pyomo.environ import value
from pyomo.network import Arc

import pyocryst as pc


def with_recycle(stages, fraction):
    m, common = flowsheet(), {"material": pc.L_ALANINE, "pbe": pc.SMOM()}
    m.fs.feed = pc.Feed(**common, slurry=FEED, flow=3.5e-5)
    m.fs.mixer, m.fs.splitter = pc.Mixer(**common), pc.Splitter(**common, fraction=fraction)
    m.fs.tank = pc.MSMPR(range(stages), **common, vessel=VESSEL, coolant=COOLANT)
    line = [m.fs.feed, m.fs.mixer, *m.fs.tank.values(), m.fs.splitter]
    m.fs.pipe = Arc(range(stages + 2), rule=lambda _, i: {"source": line[i].outlet, "destination": line[i + 1].inlet})
    m.fs.back = Arc(source=m.fs.splitter.side, destination=m.fs.mixer.side)
    m.fs.tank[:].F_jacket.fix(6e-6)
    pc.initialize(m)
    return m


def test_a_recycle_around_one_stirred_tank_changes_nothing():
    plain, m = cascade(flowsheet(), stages=1), with_recycle(1, 0.6)
    pc.initialize(plain)
    DiagnosticsToolbox(m).assert_no_structural_warnings()
    assert value(m.fs.tank[0].signals()["L43"]) == pytest.approx(value(plain.fs.tank[1].signals()["L43"]), rel=1e-7)
    assert [m.fs.mixer.flow[0].value, m.fs.splitter.flow[0].value] == pytest.approx([3.5e-5 / 0.4, 3.5e-5], rel=1e-8)


def test_a_case_with_a_recycle_settles_at_the_steady_flowsheets_solution():
    flows = {"inputs.F_feed": 3.5e-5, "inputs.F_jacket_1": 6e-6, "inputs.F_jacket_2": 6e-6}
    case = pc.load_case("two-stage-msmpr", {**flows, "crystallizer.recycle": 0.5, "run.sample_time": 3e4})
    settled, steady = case.plant().run(8).iloc[-1], with_recycle(2, 0.5).fs.tank[1].signals()
    assert [settled[name] for name in steady] == pytest.approx(list(map(value, steady.values())), rel=1e-6, abs=0)
