"""A source term and a unit written outside the package, with its public names alone."""

from dataclasses import replace

import pytest
from flowsheets import SEEDS, flowsheet
from idaes.core import declare_process_block_class
from pyomo.environ import units, value
from pyomo.network import Arc
from pytest import approx

import pyocryst as pc

COMMON = {"material": replace(pc.L_ALANINE, growth="2e-7 * S"), "pbe": pc.SMOM()}


class Membrane(pc.SourceTerm):
    """Reverse osmosis: a pressure drives solvent out."""

    def declare(self, unit):
        unit.add_input("pressure", 0.0, units.Pa)

    def rates(self, place):
        return pc.Amounts(solvent=-1e-10 * place.input("pressure") / place.volume)


@declare_process_block_class("Thickener")
class ThickenerData(pc.UnitData):
    """Draws off a share of the liquid, clear."""

    def build(self):
        super().build()
        self.add_inlet()
        self.add_outlet()
        self.add_input("drawn", 0.0)

        @self.Constraint(self.time)
        def flow_balance(b, t):
            return b.outlet.flow[t] == (1 - b.drawn[t]) * b.inlet.flow[t]

        @self.Constraint(self.time, range(8))
        def contents_balance(b, t, i):
            kept = 1 if i < 2 else 1 - b.drawn[t]
            return kept * b.carried(b.outlet, t)[i] == b.carried(b.inlet, t)[i]


def process(end, term):
    m = flowsheet(end)
    m.fs.feed = pc.Feed(**COMMON, slurry=pc.Slurry(310, seeds=SEEDS), flow=1e-6)
    m.fs.thickener = Thickener(**COMMON)  # noqa: F821 - made by the decorator
    m.fs.tank = pc.MSMPR(**COMMON, vessel=pc.Vessel(1e-3), temperature=310, sources=[term])
    m.fs.supply = Arc(source=m.fs.feed.outlet, destination=m.fs.thickener.inlet)
    m.fs.transfer = Arc(source=m.fs.thickener.outlet, destination=m.fs.tank.inlet)
    return m


def test_the_balances_take_them_in():
    m = process(None, Membrane())
    m.fs.thickener.drawn.fix(0.5)
    m.fs.tank.pressure.fix(1e6)
    pc.initialize(m)
    assert [value(m.fs.tank.signals()[name]) for name in ("F_out", "mu0")] == approx([4e-7, 2.5e8])


def test_a_controller_moves_their_inputs():
    m = process(1, Membrane())
    pc.initialize(m)
    system = pc.System(m, {"pressure": m.fs.tank.pressure, "drawn": m.fs.thickener.drawn}, m.fs.tank.signals())
    goal = pc.Goal(
        {"pressure": pc.Input(0, 3e6, scale=1e6, move_weight=1e-2), "drawn": pc.Input(0, 0.6, move_weight=1e-2)},
        track={"L43": pc.Track(200e-6, scale=1e-5), "mu0": pc.Track(2e8, scale=1e7)},
    )
    controller = pc.Controller(system, goal, pc.Settings(sample_time=1500, horizon=8))
    result = pc.ClosedLoop(plant := pc.Plant(system, 1500), controller).run(20)
    assert result.failed_steps == 0
    assert [plant.measurement[name] for name in ("L43", "mu0")] == approx([200e-6, 2e8], rel=0.01)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (1.0, "is not an Amounts"),
        (pc.Amounts(antisolvent=1), "it gives antisolvent, which the material lacks"),
        (pc.Amounts(crystals={"alpha": [0] * 6}), 'there is no form "alpha"'),
        (pc.Amounts(crystals={"": [1, 2]}), "it gives 2 rates of crystals; give 6"),
    ],
)
def test_no_part_of_a_terms_rates_is_dropped(rates, message):
    class Wrong(pc.SourceTerm):
        def rates(self, place):
            return rates

    with pytest.raises(pc.InputError, match=f"Wrong.rates: .*{message}"):
        process(None, Wrong())
