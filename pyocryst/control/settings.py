"""How a controller poses and solves its problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from numbers import Integral
from typing import Any

from pyocryst import checks
from pyocryst.errors import InputError

OWN_SOLVER, SQP, RTI = OWN_SOLVERS = ("pyocryst.ipopt", "pyocryst.sqp", "pyocryst.rti")
MAX_HORIZON = 2000
TO_END = "to-end"
ROUNDING = 1e-6
"""Times that differ by less than this share of a sample are the same."""
SHOOTING = ("multiple-shooting", "single-shooting")
TRANSCRIPTIONS = ("auto", "radau", "legendre", *SHOOTING)
HESSIANS = ("auto", "exact", "gauss-newton", "secant", "limited-memory")
NETWORKS = ("matrix", "reduced-space", "full-space", "complementarity")
LARGE = 60
"""With more states than this, single shooting is the default."""
HUGE = 300
"""And with more than this, blocked moves. They cost some quality, so smaller models go without."""
MAX_PATHS = 128


def check_paths(scenarios: int, robust_horizon: int) -> None:
    """Refuse a tree that is too large, before anything is built."""
    if scenarios**robust_horizon > MAX_PATHS:
        paths = f"{scenarios**robust_horizon:,}" if scenarios**robust_horizon < 1e15 else "over 1e15"
        raise InputError(
            f"uncertain: {scenarios:,} scenarios over a robust horizon of {robust_horizon} make a tree of {paths} "
            f"paths, and the limit is {MAX_PATHS}; use fewer uncertain values or a shorter robust_horizon"
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a Controller poses and solves its problem.

    Attributes:
        sample_time: The time between steps, in the model's unit: seconds for a case.
        horizon: The samples of look-ahead, or "to-end" for a horizon that shrinks towards the end of a batch.
        duration: How long the batch takes, from the model's first time point. No horizon reaches past its end. With
            "to-end" it defaults to the model's own range of time.
        preview: Whether future setpoints, limits and disturbances are used, or the present ones are held.
        transcription: "radau", "legendre", "multiple-shooting" or "single-shooting". "auto" takes Radau up to
            60 states, and single shooting above.
        degree: Collocation points per element. Shooting checks the limits at as many evenly spaced points.
        elements: Collocation elements per sample.
        move_blocks: For how many samples each move is held; the last lasts to the end. None is one sample each,
            except that the transcription "auto" lengthens the moves of a model with over 300 states.
        hessian: "exact", "gauss-newton", "limited-memory" or, in single shooting, "secant". "auto" takes the exact
            one, except in shooting with over 60 states.
        accuracy: In shooting, how far the explicit integrator may be from the plant's, as a share of each scale.
        compile: In shooting, whether to generate C code for a large model, where there is a compiler.
        terminal_target: Whether the horizon's end is drawn towards the best steady state.
        advanced_step: Whether a ClosedLoop calls `Controller.prepare` between measurements.
        robust_horizon: With uncertain values, in how many of the first samples they may change.
        network: With a surrogate, its form: "matrix", "reduced-space", "full-space" or "complementarity".
        bias_gain: With a surrogate, the share of each one-step error that is added to its bias. 0 turns that off.
        trust_region: With a surrogate that has bands, the largest width of a one-step band in the plan, over its
            usual width.
        solver: "pyocryst.ipopt", "pyocryst.sqp", or "pyocryst.rti" for one iteration at each sample. Or else the name
            of any Pyomo solver, or a solver object, of the classic interface or of pyomo.contrib.solver.
        solver_options: The solver's options, by name.
        time_limit: Seconds of wall time after which a step counts as failed, and applies its best plan so far.
    """

    sample_time: float
    horizon: Any  # a number or "to-end", and always a number once a Controller has them
    duration: float | None = None
    preview: bool = True
    transcription: str = "auto"
    degree: int = 2
    elements: int = 1
    move_blocks: Sequence[int] | None = None
    hessian: str = "auto"
    accuracy: float = 1e-3
    compile: bool = True
    terminal_target: bool = False
    advanced_step: bool = False
    robust_horizon: int = 1
    network: str = "matrix"
    bias_gain: float = 0.2
    trust_region: float | None = None
    solver: Any = OWN_SOLVER
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None

    def __post_init__(self) -> None:
        checks.finite(self, "sample_time", "accuracy", "bias_gain")
        checks.positive(self, "sample_time", "time_limit", "accuracy", "trust_region", "duration")
        checks.positive(self, "bias_gain", or_zero=True)
        if self.bias_gain > 1:
            raise InputError(f"bias_gain: {self.bias_gain:g} would overcorrect; give a number from 0 to 1")
        if self.trust_region is not None and self.trust_region < 1:
            raise InputError(f"trust_region: {self.trust_region:g} is narrower than the usual band; give 1 or more")
        if isinstance(self.horizon, str):
            checks.one_of(self, "horizon", (TO_END,))
        else:
            checks.count(self, "horizon", 1, MAX_HORIZON)
        checks.count(self, "robust_horizon", 1, MAX_HORIZON)
        checks.count(self, "degree", 1, 9)
        checks.count(self, "elements", 1, 100)
        for name, choices in (("transcription", TRANSCRIPTIONS), ("hessian", HESSIANS), ("network", NETWORKS)):
            checks.one_of(self, name, choices)
        blocks = self.move_blocks
        if blocks is not None and not (
            isinstance(blocks, Sequence) and blocks and all(isinstance(n, Integral) and n > 0 for n in blocks)
        ):
            raise InputError(f"move_blocks: {blocks!r} is not a list of lengths in samples; write it like [1, 2, 4]")
        if self.solver not in OWN_SOLVERS and (self.transcription in SHOOTING or self.hessian not in ("auto", "exact")):
            raise InputError(
                "solver: only pyocryst's own can shoot or approximate the Hessian; remove transcription and hessian"
            )
        if self.solver in (SQP, RTI) and self.hessian == "limited-memory":
            raise InputError(f'hessian: only "{OWN_SOLVER}" has "limited-memory"; use "exact" or "gauss-newton"')

    @property
    def moves(self) -> list[int]:
        """The samples at which the inputs may change."""
        starts = range(self.horizon) if self.move_blocks is None else accumulate(self.move_blocks[:-1], initial=0)
        return [k for k in starts if k < self.horizon]

    def resolved(self, states: int) -> "Settings":
        """With each "auto" decided for a model of this size.

        A small one gets Radau collocation with the exact Hessian. A large one gets single shooting with an
        approximate Hessian, and a huge one also moves that lengthen as 1, 1, 2, 3, 5, …
        """
        large, chosen = states > LARGE and self.solver in OWN_SOLVERS, self
        if self.transcription == "auto":
            chosen = replace(self, transcription="single-shooting" if large else "radau")
            if large and states > HUGE and self.move_blocks is None:
                lengths = [1, 1]
                while sum(lengths) < self.horizon:
                    lengths.append(sum(lengths[-2:]))
                chosen = replace(chosen, move_blocks=tuple(lengths))
        if self.hessian == "auto":
            approximate = dict(zip(SHOOTING, ("gauss-newton", "secant"), strict=True)) if large else {}
            chosen = replace(chosen, hessian=approximate.get(chosen.transcription, "exact"))
        elif self.hessian == "secant" and chosen.transcription != "single-shooting":
            raise InputError('hessian: "secant" is for single shooting; set that transcription, or use "gauss-newton"')
        return chosen
