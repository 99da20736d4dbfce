"""A stable linear model in modal form, and its refinement on the simulation error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pyocryst.surrogates.data.records import Record


@dataclass(frozen=True, eq=False)
class Modes:
    """z_k+1 = poles · z_k + b u_k and y_k = Re(c z_k) + offset. One complex mode stands for a conjugate pair."""

    poles: np.ndarray
    b: np.ndarray
    c: np.ndarray
    offset: np.ndarray
    paired: np.ndarray
    radius: float
    """No pole lies further from the origin."""

    @classmethod
    def of(cls, a: np.ndarray, c: np.ndarray, inputs: int, radius: float) -> "Modes":
        """The modes of A and C, with no input yet."""
        poles, vectors = (part.astype(complex) for part in np.linalg.eig(a))
        keep = poles.imag >= 0
        b = np.zeros((keep.sum(), inputs), dtype=complex)
        paired = poles[keep].imag > 0
        return cls(_inside(poles[keep], radius), b, c @ vectors[:, keep], np.zeros(len(c)), paired, radius)

    def real(self, z: np.ndarray) -> np.ndarray:
        """Modal values, along the last axis, as real states: all real parts, then the pairs' imaginary parts."""
        return np.concatenate([z.real, z.imag[..., self.paired]], axis=-1)

    def matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, B and C for the real states."""
        basis = self._complex(np.eye(len(self.poles) + self.paired.sum()))
        return self.real(basis * self.poles).T, self.real(self.b.T).T, self.real(self.c.conj())

    def follow(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The modes and the errors from the start that fits best, and a basis of the errors that a start can undo."""
        forced = self._filter(record.u @ self.b.T)
        powers = self.poles ** np.arange(len(record))[:, None]
        powers[abs(powers) < 1e-30] = 0  # arithmetic on subnormal numbers is slow
        free = self.real((self.c * powers[:, None, :]).conj()).reshape(record.y.size, -1)
        left, values, right = np.linalg.svd(free, full_matrices=False)
        keep = values > 1e-10 * values[0]
        errors = (record.y - (forced @ self.c.T).real - self.offset).ravel()
        share = errors @ left[:, keep]
        start = self._complex(share / values[keep] @ right[keep])
        return forced + powers * start, errors - left[:, keep] @ share, left[:, keep]

    def refined(self, experiments: Sequence[Record], iterations: int) -> "Modes":
        """Solve for b and the offset, which enter linearly, then move everything by Levenberg-Marquardt steps."""
        hessian, gradient, _ = self._normal_equations(experiments)
        linear = len(self.offset) + self.real(self.b.T).size
        step = np.zeros_like(gradient)
        step[:linear] = _solve(hessian[:linear, :linear], gradient[:linear], 1e-13)
        best, damping = self._moved(step), 1e-3
        for _ in range(iterations):
            hessian, gradient, cost = best._normal_equations(experiments)
            while damping < 1e4:
                trial = best._moved(_solve(hessian, gradient, damping))
                gain = cost - sum(np.square(trial.follow(record)[1]).sum() for record in experiments)
                if gain > 0:
                    break
                damping *= 10
            else:
                break
            best, damping = trial, max(damping / 10, 1e-12)
            if gain < 1e-3 * cost and damping < 1e-4:
                break
        return best

    def _normal_equations(self, experiments: Sequence[Record]) -> tuple[np.ndarray, np.ndarray, float]:
        """JᵀJ, Jᵀe and eᵀe in (offset, b, poles, c), with each experiment's start projected out."""
        eye = np.eye(len(self.offset))
        total = np.zeros(())
        for record in experiments:
            z, errors, undone = self.follow(record)
            drives = np.concatenate([np.repeat(record.u[:, :, None], len(self.poles), axis=2), z[:, None]], axis=1)
            blocks = (
                np.tile(eye, (len(record), 1)),
                self.real((self.c[:, None] * self._filter(drives)[:, None]).conj()),
                eye[:, :, None] * self.real(z.conj())[:, None, None],
                errors,
            )
            columns = np.hstack([block.reshape(len(errors), -1) for block in blocks])
            columns -= undone @ (undone.T @ columns)
            total = total + columns.T @ columns
        return total[:-1, :-1], total[:-1, -1], float(total[-1, -1])

    def _moved(self, step: np.ndarray) -> "Modes":
        p, m = len(self.offset), self.b.shape[1]
        change = self._complex(step[p:].reshape(m + 1 + p, -1))
        poles = _inside(self.poles + change[m], self.radius)
        b, c = self.b + change[:m].T, self.c + change[m + 1 :]
        return Modes(poles, b, c, self.offset + step[:p], self.paired, self.radius)

    def _complex(self, x: np.ndarray) -> np.ndarray:
        z = x[..., : len(self.poles)].astype(complex)
        z[..., self.paired] += 1j * x[..., len(self.poles) :]
        return z

    def _filter(self, drive: np.ndarray) -> np.ndarray:
        """Each mode's response from rest. Time is the first axis and the modes are the last."""
        return np.stack([lfilter([0, 1], [1, -pole], drive[..., i], axis=0) for i, pole in enumerate(self.poles)], -1)


def _inside(poles: np.ndarray, radius: float) -> np.ndarray:
    return poles * (radius / np.maximum(abs(poles), radius))


def _solve(hessian: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    """A damped step. A parameter that the data do not feel, such as the gain of a constant input, stays put."""
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-12 * hessian.diagonal().max() + 1e-12))
    return np.linalg.solve(hessian / np.outer(scale, scale) + damping * np.eye(len(scale)), gradient / scale) / scale
