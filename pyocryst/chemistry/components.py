"""What a solution may hold beside its solute and solvent."""

from dataclasses import dataclass

from pyocryst.chemistry.formula import LawSource


@dataclass(frozen=True)
class Antisolvent:
    """A second solvent. Laws know its mass fraction of the solute-free solvent as `w`.

    Attributes:
        density: kg/m³, a number or a law of `T`. The volumes of the two solvents add.
        heat_capacity: J/(kg K), a number or a law of `T`. Heat capacities mix by mass.
    """

    density: LawSource = 1000.0
    heat_capacity: LawSource = 4200.0


@dataclass(frozen=True)
class Impurity:
    """A dissolved impurity. Laws know its kg per kg solvent as `c_impurity`. Each field is a number or a law.

    Growth slows by the factor 1 − α·θ, where θ = K·c_impurity / (1 + K·c_impurity) is the share of the growth sites
    that it covers (Kubota and Mullin, 1995).

    Attributes:
        distribution: The impurity per solute in a newly grown layer, over that in the solution.
        effectiveness: α. Above 1, enough impurity stops growth.
        adsorption: K, Langmuir's constant, in kg solvent per kg impurity.
    """

    distribution: LawSource = 0.0
    effectiveness: LawSource = 0.0
    adsorption: LawSource = 0.0
