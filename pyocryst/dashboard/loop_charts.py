"""The charts of a closed loop: its past, its predicted horizon, and perhaps another run."""

import math

import pandas as pd

from pyocryst.dashboard import charts
from pyocryst.dashboard.charts import BLACK, COLOURS, DASHED, DOTTED, GREY, RED, SOLID
from pyocryst.dashboard.jobs import Job
from pyocryst.dashboard.signal_groups import Shown


def short(job: Job) -> str:
    """As "Run 2". Tables read Markdown, so they get no file's name."""
    return job.label.partition(":")[0]


def show(job: Job, other: Job | None) -> None:
    """A chart for each signal of the goal and each moved input."""
    start = job.last("start")
    past, compared = (
        pd.DataFrame([event["row"] for event in one.events["step"]] if one else []) for one in (job, other)
    )
    now = past["time"].iloc[-1]
    future = pd.DataFrame([row for row in job.last("plan").get("rows", []) if row["time"] > now])
    readings = pd.DataFrame(job.last("readings")).rename(columns=lambda name: name.removeprefix("measured_"))
    whole = pd.concat([past, future])
    end = max(frame["time"].max() for frame in (whole, compared) if len(frame)) or 1.0
    if job.running:  # the axis grows in leaps, so that the lines are seen to advance
        end = 1.5 ** math.ceil(math.log(end, 1.5))
    if any(column.endswith(" final") for column in past):  # room for the marks at the last time
        end *= 1.02
    factor, title = charts.clock(end)

    def panel(name: str) -> None:
        shown = Shown.of(name, start["units"][name])
        kind = "step-before" if name in start["held"] else "linear"
        limit_kind = "linear" if name in start["curves"] else "step-before"
        lines = [
            *(("limit", whole, f"{name} {side}", RED, DASHED, limit_kind) for side in ("min", "max")),
            ("setpoint", whole, f"{name} setpoint", BLACK, DASHED, "step-before"),
            *(("final limit", whole, f"{name} {side} final", RED, SOLID, "point") for side in ("min", "max")),
            ("final setpoint", whole, f"{name} setpoint final", BLACK, SOLID, "point"),
            ("predicted", whole.iloc[len(past) - 1 :] if len(future) else future, name, COLOURS[2], DOTTED, kind),
            ("measured", readings, name, GREY, SOLID, "point"),
            (short(job), past, name, COLOURS[0], SOLID, kind),
            ("failed solve", past[past["failed"]], name, RED, SOLID, "point"),
        ]
        if other:
            lines[:0] = [
                (short(other), compared, name, COLOURS[1], SOLID, kind),
                ("its setpoint", compared, f"{name} setpoint", COLOURS[1], DASHED, "step-before"),
            ]
        drawn = [
            (label, frame["time"] * factor, frame[column] * shown.factor, colour, dash, shape)
            for label, frame, column, colour, dash, shape in lines
            if column in frame and len(frame)
        ]
        span = charts.span(shown, pd.concat([line[2] for line in drawn]))
        chart = charts.Chart(title, shown.label, {"domain": [0, end * factor]}, span)
        for line in drawn:
            chart.add(*line)
        chart.show()

    charts.grid(list(dict.fromkeys([*start["aims"], *start["moved"]])), panel)
