"""Tracking NMPC: bring two MSMPR stages to 800 µm crystals, in three transcriptions of the same problem."""

from functools import partial

import pyocryst as pc

GOAL = pc.Goal(
    inputs={
        "F_feed": pc.Input(min=2e-5, max=6e-5, scale=1e-5, move_weight=0.1),
        "F_jacket_1": pc.Input(min=0, max=5e-5, scale=1e-5, move_weight=0.1),
        "F_jacket_2": pc.Input(min=0, max=5e-5, scale=1e-5, move_weight=0.1),
    },
    track={"L43": pc.Track(800e-6, scale=100e-6)},
    limits={f"supersaturation_{stage}": pc.Limit(max=0.03, penalty=1000) for stage in (1, 2)},
)


def tracking(**settings):
    system = pc.load_case("two-stage-msmpr").system  # or pc.System on a flowsheet of your own
    return pc.Controller(system, GOAL, pc.Settings(sample_time=600, horizon=30, **settings))


def build():
    return {
        "radau": partial(tracking, transcription="radau"),
        "legendre": partial(tracking, transcription="legendre"),
        "single-shooting": partial(tracking, transcription="single-shooting", hessian="secant"),
    }


if __name__ == "__main__":
    controller = tracking()
    result = pc.ClosedLoop(pc.Plant(controller.system, sample_time=600), controller).run(50)
    print(result.to_frame()[["time", *GOAL.inputs, *GOAL.signals]].iloc[::5].to_string())
