"""From slurry to another IDAES property package, and back."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from idaes.core import MaterialBalanceType, MaterialFlowBasis
from idaes.models.unit_models.translator import TranslatorData
from pyomo.common.config import ConfigValue
from pyomo.core import Block, Constraint, Var
from pyomo.environ import units

from pyocryst import checks
from pyocryst.crystallizers import crystals
from pyocryst.crystallizers.first_solve.connections import is_slurry_state
from pyocryst.crystallizers.fluids import Slurry
from pyocryst.crystallizers.idaes_support.initializer import SlurryInitializer
from pyocryst.crystallizers.idaes_support.slurry_properties import ATMOSPHERE
from pyocryst.crystallizers.initialization import initialize
from pyocryst.crystallizers.properties import DENSITY
from pyocryst.crystallizers.unit import unit_model
from pyocryst.errors import InputError, suggest, under
from pyocryst.solvers.symbolic.expressions import Expr
from pyocryst.solvers.symbolic.present_values import evaluate

SlurryTranslator: Any  # made by the decorator

_MASS_FLOW = units.kg / units.s
_LIQUID = ("solvent", "solute", "antisolvent", "impurity")


@unit_model("SlurryTranslator")
class SlurryTranslatorData(TranslatorData):
    """IDAES's Translator with its equations written, between SlurryProperties and another package, either way.

    It keeps each component's mass flow and the temperature. Slurry's components are `solvent`, `solute` and
    `crystals`, or `crystals_NAME` for each form; and, if the material has them, `antisolvent`, `impurity`, and
    `inclusion`, the impurity in the crystals. The other package's are named alone, or as (phase, component).

    Args:
        inlet_property_package, outlet_property_package: One is a SlurryProperties, and the other is not.
        components: For every component that enters, the one that it leaves as, or None to discard it. Several may
            become the same. A component that none becomes has no flow.
        molar_masses: kg/mol by component, where the other package counts moles and has no `mw_comp`.
        seeds: The sizes of what becomes crystals: Seeds, or a dictionary of them by form. Their number is scaled to
            the mass that enters.

    Attributes:
        inlet, outlet: The Ports.
        pressure: On the way out of slurry, a fixed Var over time for the outlet: Pa, at first 1 atm.
    """

    CONFIG = TranslatorData.CONFIG()
    CONFIG.get("outlet_state_defined").set_default_value(False)
    CONFIG.get("outlet_state_defined").reset()
    CONFIG.declare("components", ConfigValue(description="What each component that enters leaves as"))
    CONFIG.declare("molar_masses", ConfigValue(description="kg/mol by component of the other package"))
    CONFIG.declare("seeds", ConfigValue(description="The sizes of what becomes crystals"))
    default_initializer = SlurryInitializer

    def build(self) -> None:
        """Check the arguments, and write the equations."""
        self._get_config_args()
        for name in ("inlet_property_package", "outlet_property_package"):
            if self.config[name] is None:
                raise InputError(f"{self.name}: pass {name}=, an IDAES property package")
        super().build()
        time = self.flowsheet().time
        entering, leaving = self.properties_in[time.first()], self.properties_out[time.first()]
        with under(self.name):
            if is_slurry_state(entering) == is_slurry_state(leaving):
                raise InputError("exactly one of the two property packages must be a SlurryProperties")
            if self.config.outlet_state_defined:
                raise InputError("outlet_state_defined: the outlet needs its package's own equations; leave it out")
            if self.config.seeds is not None and is_slurry_state(entering):
                raise InputError("seeds: they serve only on the way into slurry; leave them out")
            if is_slurry_state(entering):
                self.pressure = Var(time, initialize=ATMOSPHERE, units=units.Pa, doc="Pressure of the outlet")
                self.pressure.fix()
                self.specified = ("pressure",)
            self.translation = Block(time, rule=_translate)

    def initialize_build(self, *args: Any, **kwargs: Any) -> None:
        """Solve this unit alone, for the present values of its inlet. Arguments are ignored."""
        initialize(self)


def _translate(block: Block, t: float) -> None:
    unit = block.parent_block()
    entering, leaving = unit.properties_in[t], unit.properties_out[t]
    if is_slurry_state(entering):
        _out_of_slurry(block, entering, leaving, unit.config)
        block.same_pressure = Constraint(expr=units.convert(leaving.pressure, units.Pa) == unit.pressure[t])
    else:
        _into_slurry(block, entering, leaving, unit.config)
    inlet, outlet = (units.convert(state.temperature, units.K) for state in (entering, leaving))
    block.same_temperature = Constraint(expr=outlet == inlet)


def _solid_name(form: str) -> str:
    return f"crystals_{form}" if form else "crystals"


def _out_of_slurry(block: Block, slurry: Any, other: Any, config: Any) -> None:
    contents, state = slurry.params.contents, slurry.slurry()
    masses = crystals.solid_masses(contents, state, crystals.add_moments(block, contents, state))
    densities = {name: slurry.density[name] for name in _LIQUID if name in slurry.component_list}
    densities |= {_solid_name(form): mass * DENSITY for form, mass in masses.items()}
    if state.inclusion:
        densities["inclusion"] = sum(state.solids().inclusion.values()) * DENSITY
    by_phase = other.default_material_balance_type() == MaterialBalanceType.componentPhase
    if config.has_phase_equilibrium:
        by_phase = False
    targets = _components_of(other, by_phase)
    rows = {}
    for i, (target, sources) in enumerate(_routes(config.components, list(densities), list(targets)).items()):
        if sources:
            arriving = sum(slurry.flow * densities[source] for source in sources)
            rows[i] = _mass_flow(other, targets[target], config.molar_masses) == arriving
        else:
            rows[i] = sum(other.get_material_flow_terms(*pair) for pair in targets[target]) == 0
    block.mass_balance = Constraint(list(rows), rule=rows)


def _into_slurry(block: Block, other: Any, slurry: Any, config: Any) -> None:
    contents = slurry.params.contents
    given = config.components if isinstance(config.components, Mapping) else {}
    sources = _components_of(other, by_phase=any(isinstance(name, tuple) for name in given))
    liquid = [name for name in _LIQUID if name in slurry.component_list]
    routes = _routes(config.components, list(sources), [*liquid, *map(_solid_name, contents.forms)])
    if not routes["solvent"]:
        raise InputError('components: nothing becomes the "solvent"; say which component does')

    def arriving(name: str) -> Expr:
        return sum(_mass_flow(other, sources[source], config.molar_masses) for source in routes[name])

    rows = [slurry.flow * slurry.density[name] == arriving(name) for name in liquid]
    state = slurry.slurry()
    for form in contents.forms:
        members = [slurry.population[i] for i in contents.states_of(form)]
        if not routes[_solid_name(form)]:
            rows += [member == 0 for member in members]
            continue
        density = state.liquor.solid_density(contents.material.solids[form]) * state.liquor.packing * units.kg
        shape = _states_per_volume(contents, config.seeds, form)
        solid = arriving(_solid_name(form)) / density
        rows += [slurry.flow * member == own * solid for member, own in zip(members, shape, strict=True)]
    if state.inclusion:
        rows += [member == 0 for member in slurry.inclusion.values()]
    block.mass_balance = Constraint(range(len(rows)), rule=dict(enumerate(rows)))


def _states_per_volume(contents: Any, seeds: Any, form: str) -> list[float]:
    """The states of a form's seeds, scaled to a third moment of 1."""
    states = contents.seeds(Slurry(298.15, 0.0, seeds))[contents.states_of(form)]
    if not np.any(states):
        raise InputError(f'seeds: something becomes "{_solid_name(form)}", so give their sizes, such as Normal(...)')
    scratch = Block(concrete=True)
    scratch.states = Var(range(len(states)), initialize=dict(enumerate(states.tolist())))
    moments = contents.method.moments(scratch, list(scratch.states.values()))
    contents.method.start(scratch, states)
    return (states / evaluate([moments[3]])[0]).tolist()


def _components_of(state: Any, by_phase: bool) -> dict[Any, list[tuple[str, str]]]:
    """The (phase, component) pairs behind each name. By phase, a component of several phases is named by its pairs."""
    found: dict[Any, list[tuple[str, str]]] = {}
    for pair in state.phase_component_set:
        found.setdefault(pair[1], []).append(pair)
    for name, pairs in list(found.items()):
        if by_phase and len(pairs) > 1:
            del found[name]
            found |= {pair: [pair] for pair in pairs}
    return found


def _routes(components: Any, sources: list[Any], targets: list[Any]) -> dict[Any, list[Any]]:
    """For each target, the sources that become it."""
    checks.instance("components", components, Mapping, f"a dictionary with the keys {_listed(sources)}")
    routes: dict[Any, list[Any]] = {target: [] for target in targets}
    named = {_known(source, sources, "inlet"): target for source, target in components.items()}
    if missing := [source for source in sources if source not in named]:
        raise InputError(f"components: it lacks {_listed(missing)}; say what each becomes, or None to discard it")
    for source, target in named.items():
        if target is not None:
            routes[_known(target, targets, "outlet")].append(source)
    return routes


def _known(name: Any, names: list[Any], side: str) -> Any:
    if name in names:
        return name
    if isinstance(name, tuple) and name[-1] in names:
        return name[-1]
    raise InputError(f'components: the {side} has no "{name}"; {suggest(str(name), map(str, names))}')


def _listed(names: list[Any]) -> str:
    return ", ".join(map(repr, names))


def _mass_flow(state: Any, pairs: list[tuple[str, str]], molar_masses: Mapping[str, float] | None) -> Expr:
    """The kg/s of one component of the other package, in some of its phases."""
    flow, name = sum(state.get_material_flow_terms(*pair) for pair in pairs), pairs[0][1]
    basis = state.get_material_flow_basis()
    if basis == MaterialFlowBasis.mass:
        return units.convert(flow, _MASS_FLOW)
    if basis != MaterialFlowBasis.molar:
        raise InputError(f"{state.params.name} counts neither mass nor moles; write a Translator of your own for it")
    if molar_masses and name in molar_masses:
        checks.positive(SimpleNamespace(molar_masses=molar_masses[name]), "molar_masses")
        return units.convert(flow * molar_masses[name] * units.kg / units.mol, _MASS_FLOW)
    for owner in (state, state.params):
        if hasattr(owner, "mw_comp"):
            return units.convert(flow * owner.mw_comp[name], _MASS_FLOW)
    raise InputError(f'molar_masses: {state.params.name} has none for "{name}"; give it in kg/mol')
