"""Economic NMPC: the most throughput from two MSMPR stages, with crystals of at least 800 µm.

There is no setpoint. A finite horizon can then borrow from its end: it raises the feed and leaves the small crystals
for later. The terminal target prices that, so a short horizon settles at the best steady state.
"""

from functools import partial

import pyocryst as pc

COOLING = pc.Input(min=0, max=5e-5, scale=1e-5, move_weight=0.1)
GOAL = pc.Goal(
    inputs={
        "F_feed": pc.Input(min=2e-5, max=6e-5, scale=1e-5, reward=1, move_weight=0.1),
        "F_jacket_1": COOLING,
        "F_jacket_2": COOLING,
    },
    limits={
        "L43": pc.Limit(min=800e-6, scale=100e-6, penalty=10),  # soft, since the plant starts with seeds of 100 µm
        "supersaturation_1": pc.Limit(max=0.03, penalty=1000),
        "supersaturation_2": pc.Limit(max=0.03, penalty=1000),
    },
)


def economic(horizon=10, terminal_target=True):
    system = pc.load_case("two-stage-msmpr").system  # or pc.System on a flowsheet of your own
    return pc.Controller(system, GOAL, pc.Settings(sample_time=600, horizon=horizon, terminal_target=terminal_target))


def build():
    return {"long-horizon": partial(economic, horizon=40, terminal_target=False), "terminal-target": economic}


if __name__ == "__main__":
    controller = economic()
    result = pc.ClosedLoop(pc.Plant(controller.system, sample_time=600), controller).run(100)
    print(result.to_frame()[["time", *GOAL.inputs, *GOAL.signals]].iloc[::10].to_string())
