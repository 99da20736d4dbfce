"""The options of IDAES's units that slurry cannot honour."""

from typing import Any

from idaes.core import ControlVolume1DBlock, UnitModelBlockData

from pyocryst.errors import InputError

_NO_PRESSURE = "slurry carries no pressure from one unit to the next"


def check_options(state: Any) -> None:
    """Refuse, by the option's name, a unit that would give wrong results with this state block of slurry."""
    volume = unit = state.parent_block()
    while unit is not None and not isinstance(unit, UnitModelBlockData):
        unit = unit.parent_block()
    if unit is None:
        return
    if isinstance(volume, ControlVolume1DBlock) and volume.config.dynamic:
        raise InputError(f"{unit.name}: a 1D control volume cannot store slurry; pass dynamic=False, or use a Tubular")
    sides = [unit.config[side] for side in ("hot_side", "cold_side") if side == volume.local_name]
    options = (sides or [unit.config])[0]

    def chosen(name: str) -> Any:
        setting = options[name] if name in options else None  # noqa: SIM401 - a ConfigDict's `get` gives no value
        return getattr(setting, "name", setting)

    if chosen("split_basis") not in (None, "totalFlow"):
        raise InputError(
            f"{unit.name}: split_basis={chosen('split_basis')} cannot divide slurry, which is one phase whose "
            "components include the population's states; use totalFlow, or a Classifier to separate crystals"
        )
    if chosen("material_balance_type") in ("total", "elementTotal"):
        raise InputError(
            f"{unit.name}: material_balance_type={chosen('material_balance_type')} would not conserve the crystals; "
            "use the default"
        )
    if chosen("momentum_mixing_type") == "equality":
        raise InputError(f"{unit.name}: momentum_mixing_type=equality cannot hold, as {_NO_PRESSURE}; use the default")
    if chosen("has_pressure_change"):
        raise InputError(f"{unit.name}: has_pressure_change would have no effect, as {_NO_PRESSURE}; leave it out")
    if "compressor" in options:
        raise InputError(f"{unit.name}: a pump or a valve would have no effect, as {_NO_PRESSURE}; leave it out")
