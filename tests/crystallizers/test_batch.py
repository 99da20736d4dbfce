import numpy as np
import pytest
from flowsheets import COOLANT, FEED, VESSEL, flowsheet
from idaes.core.util import DiagnosticsToolbox
from pyomo.environ import TransformationFactory, value

import pyocryst as pc


@pytest.mark.parametrize(("method", "tolerance"), [("smom", 1e-4), ("qmom", 1e-4), ("monte-carlo", 2e-2)])
def test_potassium_sulfate_batch_gives_the_result_that_pc_gym_documents(method, tolerance):
    case = pc.load_case("k2so4-batch", {"pbe.method": method})
    frame = case.plant().run(case.steps)
    mu0, mu1, mu2 = frame.iloc[-1][["mu0", "mu1", "mu2"]]
    assert [mu1 / mu0, np.sqrt(mu2 * mu0 / mu1**2 - 1)] == pytest.approx([15.1168e-6, 1.0131], rel=tolerance)


def test_controller_cools_the_batch_at_constant_supersaturation():
    case = pc.load_case("k2so4-batch")
    result = pc.ClosedLoop(case.plant(), case.controller()).run(12)
    assert result.failed_steps == 0
    assert result.trajectory["supersaturation"].iloc[-1] == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("jacket", [{}, {"vessel": VESSEL, "coolant": COOLANT}])
def test_collocated_batch_is_sound_and_crystallizes_down_to_saturation(jacket):
    m = flowsheet(*(4e5 / 2 ** np.arange(14))[::-1].tolist())
    m.fs.batch = pc.Batch(material=pc.L_ALANINE, pbe=pc.SMOM(), slurry=FEED, **jacket)
    (m.fs.batch.F_jacket.fix(2e-6) if jacket else m.fs.batch.T.fix(285.0))
    TransformationFactory("dae.collocation").apply_to(m, nfe=14, ncp=3)
    pc.initialize(m)
    DiagnosticsToolbox(m).assert_no_structural_warnings()
    assert value(m.fs.batch.signals()["c"]) == pytest.approx(pc.L_ALANINE.saturation(285.0), rel=5e-3)


def test_a_batch_needs_time_and_a_whole_jacket():
    common = {"material": pc.L_ALANINE, "pbe": pc.SMOM(), "slurry": FEED}
    with pytest.raises(pc.InputError, match="no steady state"):
        flowsheet().fs.batch = pc.Batch(**common)
    with pytest.raises(pc.InputError, match="needs both vessel= and coolant="):
        flowsheet(1).fs.batch = pc.Batch(**common, vessel=VESSEL)
