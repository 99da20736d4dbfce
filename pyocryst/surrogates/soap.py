"""SOAP: Adam in the eigenbasis of each layer's gradient covariance (Vyas et al., 2024)."""

import torch

MOMENTUM, MEMORY, REFRESH = 0.95, 0.99, 20


class Soap:
    """Steps one matrix. The rotation undoes the correlation of lagged signals, which stalls plain Adam."""

    def __init__(self, parameter: torch.Tensor) -> None:
        self._parameter, self._steps = parameter, 0
        self._mean, self._square = torch.zeros_like(parameter), torch.zeros_like(parameter)
        self._covariances = [parameter.new_zeros(size, size) for size in parameter.shape]
        self._bases = [torch.eye(size, dtype=parameter.dtype) for size in parameter.shape]

    def step(self, gradient: torch.Tensor, rate: float) -> None:
        """Move the matrix downhill, by about `rate` along each eigenvector."""
        left, right = self._bases
        self._steps += 1
        self._mean.lerp_(gradient, 1 - MOMENTUM)
        self._square.lerp_((left.T @ gradient @ right).square_(), 1 - MEMORY)
        direction = (left.T @ self._mean @ right).div_(self._square.sqrt().add_(1e-10))
        unbiased = (1 - MEMORY**self._steps) ** 0.5 / (1 - MOMENTUM**self._steps)
        self._parameter.data.addmm_(left @ direction, right.T, alpha=-rate * unbiased)
        self._covariances[0].addmm_(gradient, gradient.T, beta=MEMORY)
        self._covariances[1].addmm_(gradient.T, gradient, beta=MEMORY)
        if self._steps % REFRESH == 1:
            self._bases = [torch.linalg.eigh(matrix.double())[1].float() for matrix in self._covariances]
            # Carry the variances over to the new basis.
            self._square = (self._bases[0].T @ left).square() @ self._square @ (right.T @ self._bases[1]).square()
