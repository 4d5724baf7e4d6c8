"""Non-negative solutions of A x ≈ b for many frames at once.

Each takes one matrix per kernel, `[kernels, n, n]` with unit spectral norm, and frames of unit RMS,
`[kernels, frames, n]`. `admm` and `irls` minimise the same ‖Ax - b‖₁ + √α‖x‖₁ over x ≥ 0.
"""

import math

import torch
from torch import Tensor

ALPHA = 0.01
EPSILON = 1e-3

# ADMM's constants change how fast it converges, not to what. These were tuned on simulated firings.
SPLIT = 0.3  # c in z = [A; cI] x
STEP = 0.3  # 1 / ρ
RELAXATION = 1.6
THRESHOLD = STEP * math.sqrt(ALPHA) / SPLIT  # on the firings
_UNBOUNDED = -1e4  # far below any state of a frame at unit RMS, and within half precision


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_ex(matrix, right).result  # `solve` would wait for the GPU to report errors


def _tracks(step: int, iterations: int, backward_steps: int | None) -> bool:
    return torch.is_grad_enabled() and (backward_steps is None or step >= iterations - backward_steps)


def spectral_norm(a: Tensor) -> Tensor:
    """`[kernels, n, n]` to `[kernels, 1, 1]`, by repeated squaring: an SVD would synchronise a GPU."""
    gram = a.mT @ a
    top = gram.detach()
    for _ in range(12):
        top = top @ top
        top = top / top.diagonal(dim1=1, dim2=2).sum(-1)[:, None, None]
    return (gram * top).sum(dim=(1, 2), keepdim=True).sqrt()


def tikhonov_operator(a: Tensor) -> Tensor:
    """The matrix that takes rows b to (AᵀA + αI)⁻¹Aᵀb."""
    return _solve(a.mT @ a + ALPHA * _identity(a), a.mT).mT


def admm_operator(a: Tensor) -> Tensor:
    """The reflection `[kernels, 2n, 2n]` in the range of [A; cI], which holds ADMM's only linear solve."""
    stacked = torch.cat([a, SPLIT * _identity(a).expand_as(a)], dim=1)
    projection = stacked @ _solve(stacked.mT @ stacked, stacked.mT)
    return 2 * projection - _identity(projection)


def admm(
    reflection: Tensor,
    b: Tensor,
    iterations: int,
    backward_steps: int | None = None,
    factors: Tensor | None = None,
) -> Tensor:
    """Over-relaxed ADMM in Douglas-Rachford form: a clamp and one matrix product per step.

    The state is s = z + u, with z = [Ax; cx] and u the scaled dual. Both proximal maps subtract a
    clamp from s, and that clamp is u. `factors` `[iterations, 2]` scale each step's two bounds: on the
    residual, and on the firings. With them it is a network shaped like the solver, and need not converge.
    """
    n = b.shape[-1]
    low = torch.cat([b.new_full((n,), -STEP), b.new_full((n,), _UNBOUNDED)])
    high = torch.cat([b.new_full((n,), STEP), b.new_full((n,), THRESHOLD)])
    target = torch.nn.functional.pad(b, (0, n))  # [kernels, frames, 2n]
    state = torch.baddbmm(target, b, reflection[:, :n], beta=0.5, alpha=0.5)  # the least-squares start
    for step in range(iterations):
        with torch.set_grad_enabled(_tracks(step, iterations, backward_steps)):
            if factors is not None:
                low = torch.cat([(-STEP * factors[step, 0]).expand(n), low[n:]])
                high = torch.cat([-low[:n], (THRESHOLD * factors[step, 1]).expand(n)])
            mirrored = torch.add(state, torch.clamp(state - target, low, high), alpha=-2)
            state = torch.baddbmm(state, mirrored, reflection, beta=1 - RELAXATION / 2, alpha=RELAXATION / 2)
    return (state[..., n:] - high[n:]).relu() / SPLIT


def irls(a: Tensor, b: Tensor, iterations: int, backward_steps: int | None = None) -> Tensor:
    """Iteratively reweighted least squares from the Tikhonov solution: a linear solve per frame and step."""
    x = (b @ tikhonov_operator(a)).relu()
    for step in range(iterations):
        with torch.set_grad_enabled(_tracks(step, iterations, backward_steps)):
            weights = 1 / ((x @ a.mT - b).abs() + EPSILON)  # [kernels, frames, n]
            weighted = a.mT[:, None] * weights[:, :, None]  # AᵀW, [kernels, frames, n, n]
            normal = (weighted.flatten(1, 2) @ a).view(weighted.shape)
            normal = normal + torch.diag_embed(ALPHA / (math.sqrt(ALPHA) * x + EPSILON))
            x = _solve(normal, ((weights * b) @ a)[..., None])[..., 0].relu()
    return x
