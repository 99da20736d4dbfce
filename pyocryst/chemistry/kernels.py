"""How the rate of agglomeration depends on the two sizes. The `agglomeration` law supplies the factor."""

SIZES = ("L1", "L2", "v1", "v2")
"""The sizes (m) and the volumes (m³) of the two crystals."""

KERNELS = {
    "constant": "1",
    "sum": "v1 + v2",
    "product": "v1 * v2",
    "brownian": "(v1**(1/3) + v2**(1/3))**2 / (v1 * v2)**(1/3)",
    "shear": "(L1 + L2)**3",
}
