"""A method of a user's own, on the public API alone. docs/extending.md runs another under a controller."""

from dataclasses import dataclass

import numpy as np
import pytest
from flowsheets import cascade, flowsheet
from pyomo.environ import Constraint, Var, value

import pyocryst as pc

PROBLEM = pc.PBE(initial=pc.Exponential(2.0, 1.0), growth=1.0)


@dataclass(frozen=True)
class Own(pc.Method):
    """The moment equations, with plain lists, a variable of its own and a figure."""

    size = 6

    def discretise(self, seeds):
        return [seeds.moment(k) for k in range(6)]

    def nominal(self, number, size):
        return [number * size**k for k in range(6)]

    def moments(self, block, states):
        return states

    def rates(self, block, states, kinetics):
        block.speed = Var()
        block.law = Constraint(expr=block.speed == 1e8 * kinetics.growth(0.0))
        change = [0.0, *(k * 1e-8 * block.speed * states[k - 1] for k in range(1, 6))]
        return pc.Rates(change, change[self.exponent])

    def start(self, block, states):
        block.speed.set_value(1.0)

    def figures(self, block, states):
        return {"mean": states[1] / states[0]}


@pytest.mark.parametrize("coordinate", ["length", "volume"])
def test_it_runs_on_its_own(coordinate):
    problem = pc.PBE(initial=PROBLEM.initial, growth=1.0, coordinate=coordinate)
    assert pc.solve_pbe(problem, Own(), [0, 3]).to_frame()["mean"].tolist() == pytest.approx([1, 4])


def test_it_runs_in_a_steady_tank():
    found, expected = (cascade(flowsheet(), 1, pbe=method) for method in (Own(), pc.SMOM()))
    pc.initialize(found)
    pc.initialize(expected)
    for name, signal in expected.fs.tank[1].signals().items():
        assert value(found.fs.tank[1].signals()[name]) == pytest.approx(value(signal), rel=1e-7, abs=0)


def test_the_typical_crystal_follows_from_the_moments():
    assert Own().number_and_size(np.array([2.0, 6, 20, 80, 400, 2400])) == (2, 3)
    assert Own().number_and_size(np.zeros(6)) == (0, 0)


@pytest.mark.parametrize(
    ("member", "result", "message"),
    [
        ("discretise", [1.0], "it gives 1 values; give 6"),
        ("nominal", [0.0] * 6, "it gives 0; give magnitudes above zero"),
        ("moments", [1.0] * 4, "it gives 4 values; give 6"),
        ("rates", [0.0] * 6, r".* use Rates\(states, deposition\)"),
        ("rates", pc.Rates([0.0] * 5, 0.0), "it gives 5 values; give 6"),
    ],
)
def test_a_wrong_result_names_the_member(member, result, message):
    wrong = type("Wrong", (Own,), {member: lambda *_: result})
    with pytest.raises(pc.InputError, match=f"Wrong.{member}: {message}"):
        pc.solve_pbe(PROBLEM, wrong(), 1)


def test_solve_pbe_checks_its_arguments():
    with pytest.raises(pc.InputError, match="method: the class SMOM is not a Method"):
        pc.solve_pbe(PROBLEM, pc.SMOM, 1)
    with pytest.raises(pc.InputError, match="tolerance: -1 is impossible"):
        pc.solve_pbe(PROBLEM, pc.SMOM(), 1, tolerance=-1)
