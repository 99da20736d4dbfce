"""The training loop of every kind of network."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from pyocryst.errors import ComputationError
from pyocryst.surrogates.architectures import Blueprint
from pyocryst.surrogates.plan import Plan
from pyocryst.surrogates.records import Records
from pyocryst.surrogates.rollout import Rollout, tensor
from pyocryst.surrogates.scaling import components, in_own_units
from pyocryst.surrogates.settings import Training
from pyocryst.surrogates.soap import Soap
from pyocryst.surrogates.surrogate import Surrogate
from pyocryst.surrogates.validation import free_run_error
from pyocryst.surrogates.windows import Windows, samples, share_a_start, split


def fit(records: Records, settings: Training, plan: Plan, on_progress: Callable[[float, float], None]) -> Surrogate:
    """The network that did best in free run on the held-out data."""
    lag, random = plan.lag, np.random.default_rng(settings.seed)
    kept, held = split(records, lag)
    padded = share_a_start(records)
    windows = Windows(kept, records, lag, padded)
    past, inputs, following, _ = windows.take(random.permutation(windows.starts)[:20_000], 1)
    features = components(np.hstack([past, inputs[0]]), settings.pca, plan.floor)
    steps = np.sqrt(np.square(following[0] - past[:, : len(records.outputs)]).mean(axis=0))
    blueprint = Blueprint(settings.kind, plan.hidden, features, steps, lag, settings.seed)
    model = Rollout(blueprint)
    optimisers = [Soap(parameter) for parameter in model.parameters]
    untrained = Surrogate(
        settings.kind,
        records.inputs,
        records.outputs,
        records.sample_time,
        lag,
        blueprint.states,
        blueprint.network,
        padded,
    )
    best, least, best_epoch, usual = untrained, np.inf, 0, np.inf
    for epoch in range(plan.epochs):
        average = [torch.zeros_like(p) for p in model.parameters]
        for update in range(plan.updates):
            count = epoch * plan.updates + update
            done = count / (plan.epochs * plan.updates)
            horizon = int(np.ceil(plan.horizon * min(1, 0.1 + 2 * done)))
            loss = 0
            for hh, bb, ww in ((horizon, plan.batch, 1), plan.short) if plan.short else ((horizon, plan.batch, 1),):
                past, inputs, target, exists = map(tensor, windows.take(random.choice(windows.starts, bb), hh))
                squares = ((model(past, inputs) - target) * exists[..., None]).square()
                if plan.robust:
                    scale = (squares.detach().mean(dim=1, keepdim=True) + 1e-10) * plan.robust
                    squares = 2 * scale * ((1 + squares / scale).sqrt() - 1)
                errors = squares.mean(dim=1) + 1e-10
                loss = loss + ww * (errors.log().mean() if plan.power == 1 else errors.pow(1 - plan.power).mean().log())
            if plan.penalty:
                loss = loss + plan.penalty * sum(p[:-1].square().sum() for p in model.parameters)
            gradients = torch.autograd.grad(loss, model.parameters)
            size = float(torch.cat([g.flatten() for g in gradients]).norm())
            rate = plan.rate * min((count + 1) / 50, 1 - done)
            if np.isfinite(size):
                limit = min(size, 2 * usual)
                usual = limit if usual == np.inf else 0.95 * usual + 0.05 * limit
                for optimiser, gradient, p in zip(optimisers, gradients, model.parameters, strict=True):
                    optimiser.step(gradient * (limit / (size + 1e-30)), rate)
                    if plan.decay:
                        p.data.mul_(1 - rate * plan.decay)
            for a, p in zip(average, model.parameters, strict=True):
                a.lerp_(p.data, 2 / (update + 2))
        candidate = replace(
            untrained, network=in_own_units(model.network(average), blueprint.last_layers, records, lag)
        )
        error = free_run_error(candidate, held)
        if error < least:
            best, least, best_epoch = candidate, error, epoch
        on_progress((epoch + 1) / plan.epochs, least)
        fit.log.append((error, candidate))
        if epoch - best_epoch > max(10, plan.epochs // 3):
            break
    if not np.isfinite(least):
        raise ComputationError("every network diverged in free run; try more epochs, another seed or another lag")
    return replace(
        best,
        training={
            "training_samples": samples(kept, lag),
            "validation_samples": samples(held, lag),
            "validation_mse": least,
        },
    )


fit.log = []
