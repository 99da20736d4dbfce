"""Checking an imported network against onnxruntime's reading of the same file."""

import math
from itertools import count

import numpy as np
import onnxruntime
from onnx import ModelProto, TensorProto, helper

from pyocryst.errors import InputError
from pyocryst.networks.network import Dense, Network
from pyocryst.networks.onnx.model_file import FLOATS, MAX_NUMBERS, nodes, tensors


def compare(network: Network, model: ModelProto, shapes: dict[str, tuple[int, ...]], batch: int) -> None:
    """Refuse a network that differs from its file. One that onnxruntime cannot run passes.

    `shapes` are the inputs' for one sample, and `batch` is the number of samples that the file insists on.
    """
    # No width is a multiple of the number of rows, so an output whose first axis is that long has the batch there.
    widths = [network.widths[i] for i in network.outputs.values()]
    rows = batch if batch > 1 else next(n for n in count(32) if all(width % n for width in widths))
    if rows * sum(network.widths) > MAX_NUMBERS:
        return
    types = {value.name: value.type.tensor_type.elem_type for value in model.graph.input}
    probes = _probes(network, rows * math.ceil(32 / rows))
    columns = np.split(probes, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1], axis=1)
    feeds = {
        name: part.astype(helper.tensor_dtype_to_np_dtype(types[name])).reshape(len(part), *shape)
        for (name, shape), part in zip(shapes.items(), columns, strict=True)
    }
    expected = _results(model, feeds, [rows] if batch > 1 else [rows, 1])
    if expected is None:
        return
    values = network.values(np.hstack([feed.reshape(len(feed), -1) for feed in feeds.values()]).astype(float))
    precision = _precision(model)
    noise = _noise(network, values)
    for name, i in network.outputs.items():
        ours, theirs = values[i], expected[name]
        # Folding hides the rounding of terms that cancel. The spread stands in for them, and 1 for no spread at all.
        spread = np.where(np.ptp(ours, axis=0) > 0, ours.std(axis=0), 1)
        allowed = 30 * precision * noise[i] + 3 * math.sqrt(precision) * spread
        what, remedy = f'as read, the output "{name}"', "export plain dense layers that treat each row on its own"
        if theirs.shape != ours.shape:
            raise InputError(f"{what} has {ours.shape[1]} numbers, against {theirs.shape[1]} in onnxruntime; {remedy}")
        if (wrong := np.isfinite(theirs) & (np.abs(ours - theirs) > allowed)).any():
            raise InputError(
                f"{what} comes to {ours[wrong][0]:.6g} where onnxruntime gives {theirs[wrong][0]:.6g}; {remedy}"
            )


def _results(model: ModelProto, feeds: dict[str, np.ndarray], batches: list[int]) -> dict[str, np.ndarray] | None:
    """Each output with a row per sample, from the first batch size that works."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    names, total = [value.name for value in model.graph.output], len(next(iter(feeds.values())))
    for rows in batches:
        try:
            session = onnxruntime.InferenceSession(
                model.SerializeToString(), options, ["CPUExecutionProvider"], enable_fallback=False
            )
            runs = [session.run(names, _stacked(feeds, start, rows)) for start in range(0, total, rows)]
        except Exception:  # onnxruntime's errors share no other base class
            continue
        if rows == 1 or all(result.shape[:1] == (rows,) for result in runs[0]):
            return {n: np.array([run[i] for run in runs], float).reshape(total, -1) for i, n in enumerate(names)}
        if rows == batches[-1]:
            raise InputError("the first axis is not a batch; export the network with a batch of 1")
    return None


def _stacked(feeds: dict[str, np.ndarray], start: int, rows: int) -> dict[str, np.ndarray]:
    return {name: np.concatenate(x[start : start + rows]) if rows > 1 else x[start, ...] for name, x in feeds.items()}


def _probes(network: Network, rows: int) -> np.ndarray:
    """Inputs across the first layers' nonlinear range, whatever the units: around the least-squares zero."""
    first = [node for node in network.nodes if isinstance(node, Dense) and node.source == 0]
    first = [node for node in first if node.activation != "linear"] or first
    draws = np.random.default_rng(0).normal(size=(rows, network.inputs))
    if not first:
        return draws
    weights = np.hstack([node.weights for node in first])
    largest = np.abs(weights).max(axis=1)
    scale = 1 / np.where(largest > 1e-30, largest, 1)
    bias = np.hstack([node.bias for node in first])
    near = np.abs(bias) < 1e6  # a kink further off is a bound that is never meant to be reached
    centre = np.linalg.lstsq(weights.T[near] * scale, -bias[near], rcond=1e-6)[0]
    return (centre + draws * 2 / math.sqrt(network.inputs)) * scale


def _precision(model: ModelProto) -> float:
    """That of the coarsest type in the graph."""
    types = [TensorProto.FLOAT, *(tensor.data_type for tensor in tensors(model.graph))]
    types += [value.type.tensor_type.elem_type for value in model.graph.input]
    types += [attribute.i for node in nodes(model.graph) for attribute in node.attribute if attribute.name == "to"]
    return max(FLOATS.get(kind, 0.0) for kind in types)


def _noise(network: Network, values: list[np.ndarray]) -> list[np.ndarray]:
    """The rounding error to expect of each value, in units of the precision. No activation is much steeper than 1."""
    found = [values[0] ** 2]
    for node, value in zip(network.nodes, values[1:], strict=True):
        if isinstance(node, Dense):
            variance = found[node.source] @ node.weights**2 + node.bias**2 + (node.activation != "linear")
        elif node.operation == "concatenate":
            variance = np.hstack([found[i] for i in node.sources])
        else:  # importing joins only by products of two
            a, b = node.sources
            variance = found[a] * values[b] ** 2 + found[b] * values[a] ** 2
        found.append(variance + value**2)
    return [np.sqrt(variance) for variance in found]
