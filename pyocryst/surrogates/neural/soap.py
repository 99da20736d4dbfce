"""SOAP: Adam in the eigenbasis of each layer's gradient covariance. It copes with the correlation of lagged signals.

Vyas et al. (2024), "SOAP: Improving and Stabilizing Shampoo using Adam".
"""

import math

import torch

BETA_1, BETA_2, EIGENBASIS_INTERVAL = 0.95, 0.99, 20


class Soap:
    """Optimises matrices, which shrink by `decay` times the rate at each step."""

    def __init__(self, parameters: list[torch.Tensor], decay: float) -> None:
        self._parameters, self._decay = parameters, decay
        self._moments = [_Moments(parameter) for parameter in parameters]
        self._mean_norm = 0.0

    def step(self, loss: torch.Tensor, rate: float) -> None:
        """Move downhill by about `rate` along each eigenvector. A run that diverges must not wreck the weights."""
        gradients = torch.autograd.grad(loss, self._parameters)
        size = float(torch.cat([gradient.flatten() for gradient in gradients]).norm())
        if not 0 < size < math.inf:
            return
        clipped = min(size, 2 * self._mean_norm) if self._mean_norm else size
        self._mean_norm = 0.95 * (self._mean_norm or size) + 0.05 * clipped
        for parameter, moments, gradient in zip(self._parameters, self._moments, gradients, strict=True):
            direction = moments.direction(gradient * (clipped / size))
            parameter.data.mul_(1 - rate * self._decay).sub_(direction, alpha=rate)


class _Moments:
    """The running statistics of one matrix's gradient."""

    def __init__(self, parameter: torch.Tensor) -> None:
        self._steps = 0
        self._mean, self._square = torch.zeros_like(parameter), torch.zeros_like(parameter)
        self._covariances = [parameter.new_zeros(size, size) for size in parameter.shape]
        self._bases = [torch.eye(size, dtype=parameter.dtype) for size in parameter.shape]

    def direction(self, gradient: torch.Tensor) -> torch.Tensor:
        left, right = self._bases
        self._steps += 1
        self._mean.lerp_(gradient, 1 - BETA_1)
        self._square.lerp_((left.T @ gradient @ right).square_(), 1 - BETA_2)
        rotated = (left.T @ self._mean @ right).div_(self._square.sqrt().add_(1e-10))
        self._covariances[0].addmm_(gradient, gradient.T, beta=BETA_2)
        self._covariances[1].addmm_(gradient.T, gradient, beta=BETA_2)
        if self._steps % EIGENBASIS_INTERVAL == 1:
            self._bases = [torch.linalg.eigh(matrix.double())[1].float() for matrix in self._covariances]
            # Carry the variances over to the new bases.
            self._square = (self._bases[0].T @ left).square() @ self._square @ (right.T @ self._bases[1]).square()
        return left @ rotated @ right.T * ((1 - BETA_2**self._steps) ** 0.5 / (1 - BETA_1**self._steps))
