"""The two-stage MSMPR problem written for do-mpc, as its user would: the peer in the benchmark.

The equations are typed in afresh, so agreement with pyocryst is also an independent check. States are scaled
by hand, and the soft limits are checked at the collocation points, as in pyocryst.
"""

import time
import warnings

import casadi as ca
import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc

ca.GlobalOptions.setNumpyMode(-1)  # the behaviour that do-mpc was written for, without the notice

WARM_START = {
    "tol": 1e-6,
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **{f"warm_start_{name}_push": 1e-8 for name in ("bound", "slack_bound", "mult_bound")},
}
_OUR_LINEAR_ALGEBRA = {
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 2,
    "mumps_mem_percent": 100,
    "mumps_pivtol": 1e-12,
    "min_refinement_steps": 0,
    "perturb_always_cd": "yes",
}
OPTIONS = {
    "defaults": {},
    "warm start": WARM_START,
    "tuned": {**WARM_START, **_OUR_LINEAR_ALGEBRA, "mu_init": 5e-7, "barrier_tol_factor": 1.0},
}
"""Of IPOPT. "tuned" adds what shortens pyocryst's own warm steps. With any options, the moments also get bounds."""
SAMPLE, FEED_T, LIMIT, SETPOINT = 600.0, 323.15, 0.03, 800e-6
MOMENT_SCALE = 1e8 * 500e-6 ** np.arange(6)
SEEDS = 1e8 * np.array([1, 1, 1.01, 1.03, 1.0603, 1.1015]) * 100e-6 ** np.arange(6)
REWARD = np.array([0.05, 1e-4, 1e-4])


def solubility(temperature):
    return 0.11238 * np.exp(9.0849e-3 * (temperature - 273.15))


def build_model(uncertain=False):
    """States per stage: c, T, T_jacket and six scaled moments. Inputs in units of 1e-5 m³/s."""
    model = do_mpc.model.Model("continuous")
    u = model.set_variable("_u", "u", (3, 1))
    coolant = model.set_variable("_p", "coolant") if uncertain else 285
    upstream = ca.DM([solubility(FEED_T), FEED_T, 0, *(SEEDS / MOMENT_SCALE)])
    for stage in (1, 2):
        x = model.set_variable("_x", f"x{stage}", (9, 1))
        c, temperature, jacket, mu = x[0], x[1], x[2], x[3:] * MOMENT_SCALE
        excess = c / (0.11238 * ca.exp(9.0849e-3 * (temperature - 273.15))) - 1
        s = (excess + ca.sqrt(excess**2 + 1e-10)) / 2
        growth = 5.857e-5 * s**2 * ca.tanh(0.913 / s)
        uptake = 3 * 0.5235987756 * 1400 * growth * mu[2]
        washout, heat = 1e-5 * u[0] / 0.1 * (upstream - x), 500 * (temperature - jacket)
        rates = [
            washout[0] - uptake / 1000,
            washout[1] + (83e3 * uptake - heat / 0.1) / 4.2e6,
            1e-5 * u[stage] / 0.02 * (coolant - jacket) + heat / (0.02 * 4.2e6),
            washout[3],
            *(washout[3 + k] + k * growth * mu[k - 1] / MOMENT_SCALE[k] for k in range(1, 6)),
        ]
        model.set_rhs(f"x{stage}", ca.vertcat(*rates))
        model.set_expression(f"S{stage}", excess)
        upstream = x
    model.set_expression("L43", mu[4] / mu[3])
    model.setup()
    return model


def build_controller(model, horizon, options, scenarios):
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = horizon, SAMPLE
    mpc.settings.nl_cons_check_colloc_points = True
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts.update({f"ipopt.{name}": value for name, value in options.items()})
    tracking = ((model.aux["L43"] - SETPOINT) / 100e-6) ** 2
    mpc.set_objective(lterm=tracking - ca.dot(ca.DM(REWARD), model.u["u"]), mterm=tracking)
    mpc.set_rterm(u=np.full(3, 0.1))
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = [2, 0, 0], [6, 5, 5]
    for stage in (1, 2):
        mpc.scaling["_x", f"x{stage}"] = [0.1, 100, 100, 1, 1, 1, 1, 1, 1]
        if options:
            mpc.bounds["lower", "_x", f"x{stage}"] = [-np.inf] * 3 + [0] * 6
        limit = model.aux[f"S{stage}"] / LIMIT
        mpc.set_nl_cons(f"S{stage}", limit, ub=1, soft_constraint=True, penalty_term_cons=1000)
    if scenarios:
        mpc.settings.n_robust = 1
        mpc.set_uncertainty_values(coolant=np.array(scenarios))
    mpc.setup()
    return mpc


def run(steps, horizon, settings, scenarios=(), coolant=285):
    """One closed loop, reported as pyocryst's is. With `scenarios` of the coolant's temperature it is multi-stage."""
    began = time.perf_counter()
    model = build_model(bool(scenarios))
    mpc = build_controller(model, horizon, OPTIONS[settings], scenarios)
    build_seconds = time.perf_counter() - began
    plant = do_mpc.simulator.Simulator(model)
    plant.set_param(t_step=SAMPLE, abstol=1e-9, reltol=1e-9)
    if scenarios:
        real = plant.get_p_template()
        real["coolant"] = coolant
        plant.set_p_fun(lambda _: real)
    plant.setup()
    x = np.tile([solubility(FEED_T), FEED_T, FEED_T, *(SEEDS / MOMENT_SCALE)], 2)
    # The first guess is a plant that has been cooling. From an idle one, stage 1 stays idle and the cost is 426.
    plant.x0, mpc.u0 = x, np.array([2.0, 0.3, 0.3])
    mpc.x0 = [plant.make_step(mpc.u0.cat.full()) for _ in range(horizon)][-1]
    mpc.set_initial_guess()
    mpc.x0 = plant.x0 = x
    mpc.u0 = previous = np.array([2.0, 0.0, 0.0])
    seconds, violations, cost, failed = [], [], 0.0, 0
    for _ in range(steps):
        began = time.perf_counter()
        move = mpc.make_step(x)
        seconds.append(time.perf_counter() - began)
        failed += not mpc.solver_stats["success"]
        x, u = plant.make_step(move).ravel(), move.ravel()
        size = x[16] / x[15] * 500e-6
        cost += ((size - SETPOINT) / 100e-6) ** 2 - REWARD @ u + 0.1 * np.sum((u - previous) ** 2)
        violations += [100 * max(x[i] / solubility(x[i + 1]) - 1 - LIMIT, 0) / LIMIT for i in (0, 9)]
        previous = u
    return {
        "cost": float(cost),
        "violation_percent": float(np.mean(violations)),
        "failed_steps": failed,
        "build_seconds": build_seconds,
        "step_seconds": seconds,
    }
