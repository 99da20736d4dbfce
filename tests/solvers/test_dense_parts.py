"""The derivatives of an NLP with networks in matrix form."""

import numpy as np
import pytest

import pyocryst as pc
from pyocryst.networks.network import Dense, Network
from pyocryst.solvers.optimization.nlp import Scales
from pyocryst.surrogates.surrogate import Signal


def lagged(hidden):
    """y+ from (y, y-, y--, u, u-, u--), through tanh layers of these widths."""
    random, widths, nodes = np.random.default_rng(0), [6, *hidden, 1], []
    for i, width in enumerate(widths[1:]):
        weights, bias = random.normal(0, 0.5, (widths[i], width)), random.normal(0, 0.2, width)
        nodes.append(Dense(i, weights, bias, "tanh" if i < len(hidden) else "linear"))
    u, y = Signal("u", None, -2.0, 2.0, 0.0, 1.0), Signal("y", None, -3.0, 3.0, 0.0, 1.0)
    return pc.Surrogate("narx", (u,), (y,), 1.0, 2, 0, Network(6, tuple(nodes), {"next": len(nodes)}))


@pytest.mark.parametrize("hidden", [[7], [4, 8]])
def test_the_jacobian_and_the_hessian_are_those_of_central_differences(hidden):
    goal = pc.Goal({"u": pc.Input(-2, 2, move_weight=0.1)}, {"y": pc.Track(0.3, 1)})
    controller = pc.Controller(lagged(hidden), goal, pc.Settings(sample_time=1.0, horizon=5, move_blocks=[1, 2, 2]))
    controller.step({"y": 0.1})
    nlp, random = controller._planner._nlp, np.random.default_rng(1)
    x, direction = random.normal(0, 0.5, (2, len(nlp.variables)))
    multipliers = random.normal(size=len(nlp.constraints))
    p = nlp.parameters(Scales(random.uniform(0.5, 2, len(x)), np.ones(len(multipliers))))

    def rows_and_slope(at):
        rows, jacobian = nlp.scaled.derivative("jac_g", x=at, p=p)
        return rows, nlp.scaled.gradient(at, p)[1] + multipliers @ jacobian

    ahead, behind = rows_and_slope(x + 1e-5 * direction), rows_and_slope(x - 1e-5 * direction)
    half = nlp.scaled.derivative("hess_lag", x=x, p=p, lam_f=1.0, lam_g=multipliers)[1].toarray()
    found = nlp.scaled.derivative("jac_g", x=x, p=p)[1] @ direction, (half + np.triu(half, 1).T) @ direction
    for exact, first, second in zip(found, ahead, behind, strict=True):
        assert exact == pytest.approx((first - second) / 2e-5, abs=1e-6)
