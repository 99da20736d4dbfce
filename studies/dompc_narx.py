"""The tube under a NARX network, written for do-mpc as its user would: the peer in the benchmark.

The past values are states that shift along. It gets the same weights, cost, soft limit, bias and plant.
"""

import time
from functools import reduce

import casadi as ca
import numpy as np

import pyocryst as pc
from pyocryst.control.surrogate.history import History
from pyocryst.networks.network import Dense
from studies.dompc_msmpr import OPTIONS, do_mpc


def forward(network, x):
    values = [x]
    for node in network.nodes:
        if isinstance(node, Dense):
            z = ca.sparsify(ca.DM(node.weights.T)) @ values[node.source] + node.bias
            values.append({"linear": z, "tanh": ca.tanh(z)}[node.activation])
        else:
            values.append(reduce(ca.plus, [values[i] for i in node.sources]))
    return values[network.outputs["next"]]


def build(surrogate, horizon, options, bias):
    """Outputs are standardised, and flows are in mL/s."""
    names, lag = [signal.name for signal in surrogate.outputs], surrogate.lag
    mean, std = (np.array([getattr(signal, key) for signal in surrogate.outputs]) for key in ("mean", "std"))
    model = do_mpc.model.Model("discrete")
    y, past = model.set_variable("_x", "y", (len(names) * (lag + 1), 1)), model.set_variable("_x", "past", (2 * lag, 1))
    u, offset = model.set_variable("_u", "u", (2, 1)), model.set_variable("_tvp", "bias", (len(names), 1))
    window = ca.vertcat(y * np.tile(std, lag + 1) + np.tile(mean, lag + 1), 1e-6 * u, 1e-6 * past)
    model.set_rhs("y", ca.vertcat((forward(surrogate.network, window) + offset - mean) / std, y[: -len(names)]))
    model.set_rhs("past", ca.vertcat(u, past[:-2]))
    for name in ("d50", "T"):
        model.set_expression(name, window[names.index(name)])
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = horizon, surrogate.sample_time
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts.update({f"ipopt.{name}": value for name, value in options.items()})
    tracking = ((model.aux["d50"] - 200e-6) / 20e-6) ** 2
    mpc.set_objective(lterm=tracking - 0.05 * model.u["u"][0], mterm=tracking)
    mpc.set_rterm(u=np.full(2, 0.1))
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = [2, 0.5], [6, 6]
    mpc.set_nl_cons("T", 310 - model.aux["T"], ub=0, soft_constraint=True, penalty_term_cons=100)
    template = mpc.get_tvp_template()

    def current_bias(_):
        template["_tvp", :, "bias"] = ca.DM(bias())
        return template

    mpc.set_tvp_fun(current_bias)
    mpc.setup()
    return mpc, lambda history: np.r_[((history.y[::-1] - mean) / std).ravel(), 1e6 * history.u[::-1].ravel()]


def run(net, settings):
    """One closed loop, reported as pyocryst's is."""
    case, surrogate = pc.load_case("tubular"), pc.load_surrogate(net)
    reference, plant = case.controller(surrogate), case.plant()
    history = History(surrogate, reference.settings.bias_gain)
    began = time.perf_counter()
    mpc, states = build(surrogate, reference.settings.horizon, OPTIONS[settings], lambda: history.bias)
    build_seconds = time.perf_counter() - began
    seconds, cost, failed = [], 0.0, 0
    for k in range(case.steps):
        before = plant.measurement
        history.add(*(np.array([before[s.name] for s in group]) for group in (surrogate.outputs, surrogate.inputs)))
        if k == 0:
            mpc.x0, mpc.u0 = states(history), 1e6 * history.u[-1]
            mpc.set_initial_guess()
        began = time.perf_counter()
        flows = mpc.make_step(states(history)).ravel()
        seconds.append(time.perf_counter() - began)
        failed += not mpc.solver_stats["success"]
        move = {"F_feed": 1e-6 * flows[0], "F_jacket": 1e-6 * flows[1]}
        cost += reference.goal.stage_cost(plant.step(move), {"d50": 200e-6}, move, before)
    frame = plant.to_frame()
    ends = {"d50": frame["d50"].iloc[-1], "coldest": frame["T"].min(), "T": frame["T"].iloc[-1]}
    return {"cost": cost, "failed_steps": failed, "build_seconds": build_seconds, "step_seconds": seconds, **ends}
