"""An embedded network, far from where it was trained."""

import numpy as np
import pyomo.environ as pe
import pytest

import pyocryst as pc
from pyocryst.networks.network import Dense, Network


@pytest.mark.parametrize("formulation", ["reduced-space", "full-space"])
@pytest.mark.parametrize("activation", ["softplus", "sigmoid", "silu", "gelu"])
def test_an_activation_far_from_zero_does_not_overflow(activation, formulation):
    network = Network(1, (Dense(0, np.array([[1.0, -1.0]]), np.zeros(2), activation),), {"y": 1})
    m = pe.ConcreteModel()
    pc.embed(m, network, start=800.0, formulation=formulation)
    m.near = pe.Objective(expr=(m.inputs[0] - 900) ** 2)
    pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
    right = [1 if activation == "sigmoid" else 900, 0]
    assert [output.value for output in m.outputs.values()] == pytest.approx(right, abs=1e-5)
