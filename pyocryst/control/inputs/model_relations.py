"""The constraints of a Pyomo model that relate its inputs to each other."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from pyocryst.control.inputs.relations import Relation
from pyocryst.simulation.system import System
from pyocryst.solvers.symbolic.expressions import Expr, Fold, leaves, rebuild


def model_relations(system: System) -> list[Relation]:
    """The model's constraints that hold no variable but its inputs."""
    dae, names = system.dae, {id(member): name for name, member in system.inputs.items()}

    def substituted(expression: Expr, values: Mapping[str, Any], time: Any) -> Expr:
        here = {key: values[name] for key, name in names.items() if name in values} | {id(dae.clock): time}

        def combine(node: Any, args: list[Expr]) -> Expr:
            return args[0] if node.is_named_expression_type() else rebuild(node, args)

        return Fold(lambda number: number, lambda leaf: here.get(id(leaf), leaf), combine, dae.overrides)(expression)

    found = []
    for owner, relation in dae.input_equalities + [row for row in dae.inequalities if dae.is_of_inputs(row[1])]:
        mentioned = frozenset(names[id(leaf)] for leaf in leaves([relation]) if id(leaf) in names)
        for smaller, larger in pairwise(relation.args):
            residual = partial(substituted, smaller - larger)
            found.append(Relation(dae.instant.name(owner), residual, owner.equality, mentioned))
    return found
