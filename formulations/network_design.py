"""Design with an embedded network: the shortest residence time in which one MSMPR grows 800 µm crystals.

The objective is in hours. A smooth network can be expressions ("reduced-space") or variables ("full-space").
ReLU has a kink, which "complementarity" turns into smooth constraints.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import onnx
import pyomo.environ as pe

import pyocryst as pc


def fitted(activation, width=40):
    """A network from (supersaturation in %, hours) to L43 in mm. For your own, `pc.load_network` is all it takes."""
    random = np.random.default_rng(0)
    x = random.uniform([2, 0.5], [4, 1.5], (1000, 2))
    grown = 5.857e-2 * (x[:, 0] / 100) ** 2 * 3600 * x[:, 1]  # G·τ in mm
    mu = [1.0]
    for k in range(1, 5):  # the steady moments, from seeds of 0.1 mm
        mu.append(0.1**k + k * grown * mu[-1])
    w1 = random.normal(size=(2, width))
    b1 = -(x[:width] * w1.T).sum(axis=1)
    hidden = np.tanh(x @ w1 + b1) if activation == "Tanh" else np.maximum(x @ w1 + b1, 0)
    w2 = np.linalg.solve(hidden.T @ hidden + 1e-4 * np.eye(width), hidden.T @ (mu[4] / mu[3]))

    graph = f"z = Gemm(x, w1, b1)  h = {activation}(z)  y = MatMul(h, w2)"
    header = '<ir_version: 9, opset_import: ["": 20]> net (double[N, 2] x) => (double[N, 1] y)'
    net = onnx.parser.parse_model(f"{header} {{{graph}}}")
    net.graph.initializer.extend(map(onnx.numpy_helper.from_array, (w1, b1, w2[:, None]), ("w1", "b1", "w2")))
    with TemporaryDirectory() as folder:
        onnx.save(net, Path(folder, "net.onnx"))
        return pc.load_network(Path(folder, "net.onnx"))


def design(network, formulation):
    m = pe.ConcreteModel()
    m.net = pe.Block()
    pc.embed(m.net, network, start=[2.5, 1.2], formulation=formulation)
    percent, hours = m.net.inputs.values()
    percent.bounds, hours.bounds = (2, 3), (0.5, 1.5)  # inside the data, and below the limit of 3%
    m.size = pe.Constraint(expr=m.net.outputs[0] >= 0.8)
    m.hours = pe.Objective(expr=hours)
    return m


def build():
    smooth, kinked = fitted("Tanh"), fitted("Relu")
    networks = {"reduced-space": smooth, "full-space": smooth, "complementarity": kinked}
    return {formulation: partial(design, network, formulation) for formulation, network in networks.items()}


if __name__ == "__main__":
    for name, make in build().items():
        m = make()
        pe.assert_optimal_termination(pe.SolverFactory("pyocryst.ipopt").solve(m))
        print(f"{name}: {m.hours():.4f} h at a supersaturation of {m.net.inputs[0]():.2f}%")
