from itertools import product

import numpy as np
import pytest
from processes import tank, tracking
from pyomo.environ import SolverFactory
from scipy.optimize import minimize

import pyocryst as pc

LIMITED = tracking(2.0, {"x": pc.Limit(max=1.0)}, max_move=1.9)
VALUES = [0.0, -0.2, 0.3]


def controller(uncertain, **chosen):
    return pc.Controller(tank(), LIMITED, pc.Settings(**{"sample_time": 0.5, "horizon": 3, **chosen}), None, uncertain)


def by_hand(depth):
    """The tree on the tank's exact discretisation, with one variable for each node's move."""
    paths, decay = list(product(VALUES, repeat=depth)), np.exp(-0.5)
    nodes = list(dict.fromkeys((k, path[:k]) for path in paths for k in range(3)))

    def states(u):
        found = []
        for path in paths:
            x = before = 0.0
            for k in range(3):
                move = u[nodes.index((k, path[:k]))]
                x = decay * x + (1 - decay) * (move + path[min(k, depth - 1)])
                found.append((x, move - before))
                before = move
        return np.array(found).T

    def cost(u):
        x, change = states(u)
        return ((x - 2) ** 2 + 0.1 * change**2).sum() / len(paths)

    rows = {"type": "ineq", "fun": lambda u: np.concatenate([1 - states(u)[0], 1.9 - np.abs(states(u)[1])])}
    best = minimize(cost, np.zeros(len(nodes)), bounds=[(-2, 2)] * len(nodes), constraints=rows, tol=1e-12)
    return best.x[0], best.fun


@pytest.mark.parametrize(
    ("depth", "chosen"),
    [
        (1, {"degree": 4}),
        (2, {"degree": 4}),
        (2, {"transcription": "single-shooting", "accuracy": 1e-6}),
        (1, {"transcription": "multiple-shooting", "accuracy": 1e-6}),
        (1, {"degree": 4, "solver": SolverFactory("pyocryst.ipopt")}),
    ],
)
def test_the_optimum_is_that_of_the_tree_written_by_hand(depth, chosen):
    move = controller({"d": VALUES[1:]}, robust_horizon=depth, **chosen).step({"x": 0.0})
    assert (move["u"], move.objective) == pytest.approx(by_hand(depth), abs=2e-4)


@pytest.mark.parametrize("chosen", [{}, {"terminal_target": True}, {"advanced_step": True}])
def test_the_limit_holds_for_a_plant_that_breaks_it_under_nominal_control(chosen):
    peaks = [
        pc.ClosedLoop(pc.Plant(tank(), 0.5, {"d": 0.25}), control).run(10).trajectory["x"].max()
        for control in (
            pc.Controller(tank(), LIMITED, pc.Settings(sample_time=0.5, horizon=3, **chosen), {"d": 0.0}),
            controller([{"d": -0.2}, {"d": 0.3}], **chosen),
        )
    ]
    assert peaks[0] > 1.05 and 0.95 < peaks[1] <= 1


@pytest.mark.parametrize(
    ("uncertain", "chosen", "message"),
    [
        ({"d": [1, 2]}, {"robust_horizon": 6}, "3 scenarios over a robust horizon of 6 make a tree of 729 paths"),
        ({"u": [1]}, {}, '"u" is no disturbance'),
        ({"d": 1.0}, {}, r"write \[low, high\]"),
        ({"d": [np.nan]}, {}, "finite numbers"),
    ],
)
def test_a_tree_that_cannot_be_built_is_refused(uncertain, chosen, message):
    with pytest.raises(pc.InputError, match=message):
        controller(uncertain, **chosen)
