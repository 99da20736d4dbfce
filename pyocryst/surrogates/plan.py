"""The settings of a network that are left to the data."""

from dataclasses import dataclass

from pyocryst.surrogates.records import Records
from pyocryst.surrogates.settings import Training


@dataclass(frozen=True)
class Plan:
    lag: int
    hidden: tuple[int, ...]
    epochs: int
    horizon: int
    batch: int
    rate: float = 3e-3
    floor: float = 1e-2
    decay: float = 0.0
    robust: float = 0.0
    power: float = 1.0
    updates: int = 100
    short: tuple = ()
    penalty: float = 0.0


def plan(records: Records, settings: Training) -> Plan:
    rich = sum(map(len, records.experiments)) >= 5000
    narx = settings.kind == "narx"
    return Plan(
        lag=(2 if rich else 4) if settings.lag is None else settings.lag,
        hidden=settings.hidden or ((64,) if rich and narx else (24,) if rich else (16,)),
        epochs=settings.epochs or (150 if rich and narx else 50 if rich else 20),
        horizon=12 if rich else 48,
        batch=128 if rich else 64,
    )
