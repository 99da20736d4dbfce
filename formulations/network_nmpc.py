"""NMPC on a trained network: one problem, with the network written into the NLP in three ways.

"matrix" evaluates whole layers, "reduced-space" makes them expressions and "full-space" makes them variables.
"complementarity" differs from full space only for ReLU: see network_design.py.
"""

from functools import partial

import pyocryst as pc

COOLING = pc.Input(min=0, max=5e-5, scale=1e-5, move_weight=0.1)
GOAL = pc.Goal(
    inputs={
        "F_feed": pc.Input(min=2e-5, max=6e-5, scale=1e-5, reward=0.05, move_weight=0.1),
        "F_jacket_1": COOLING,
        "F_jacket_2": COOLING,
    },
    track={"L43": pc.Track(800e-6, scale=100e-6)},
    limits={f"supersaturation_{stage}": pc.Limit(max=0.03, penalty=1000) for stage in (1, 2)},
)


def controller(network="matrix", horizon=5):
    surrogate = pc.load_surrogate("two-stage-msmpr-narx")  # or the path of one from `pyocryst train`
    return pc.Controller(surrogate, GOAL, pc.Settings(sample_time=600, horizon=horizon, network=network))


def build():
    plant = pc.load_case("two-stage-msmpr").plant()
    for _ in range(100):  # to a steady state whose crystals are too small
        measurement = plant.step({"F_feed": 3.6e-5, "F_jacket_1": 5e-6, "F_jacket_2": 5e-6})

    def problem(network):
        return controller(network), measurement

    return {network: partial(problem, network) for network in ("matrix", "reduced-space", "full-space")}


if __name__ == "__main__":
    result = pc.ClosedLoop(pc.load_case("two-stage-msmpr").plant(), controller(horizon=30)).run(50)
    print(result.to_frame()[["time", *GOAL.inputs, *GOAL.signals]].iloc[::5].to_string())
