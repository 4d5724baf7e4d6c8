"""`solvers.admm` for an odd kernel, in half its multiplications or fewer, on a CPU without gradients.

It is kept because it more than doubles the layer's speed on a batch of windows.

An odd kernel's matrix is antisymmetric, so ADMM's reflection has the form [[C, S], [-S, -C]]. On the sum and
the difference of the state's two halves it acts as M = C - S and Mᵀ: two products of n by n in place of one
of 2n by 2n. With p and q for half of each, θ for the threshold and u = clamp(p + q - b), a step is

    p ← (1 - β) p + β M (min(p, q + θ) - u)
    q ← (1 - β) q + β Mᵀ (max(p - θ, q) - u)

The state holds p - θ/2 and q + θ/2, which leaves a plain minimum and maximum, and constants that a row of
ones brings into the products. Outside the kernel's band M is -I, so at high rates M + I has a low rank too.
"""

import torch
from torch import Tensor
from torch.nn import functional

from emgnet.layers.solvers import RELAXATION, SPLIT, STEP, THRESHOLD

SHARE = RELAXATION / 2  # β


class SplitADMM:
    """The solver for `solvers.admm_operator` of antisymmetric matrices, which is given in float64.

    What the frames' `dtype` cannot resolve is left out of the matrices.
    """

    def __init__(self, reflection: Tensor, dtype: torch.dtype) -> None:
        n = reflection.shape[-1] // 2
        m = reflection[:, :n, :n] - reflection[:, :n, n:]
        identity = torch.eye(n, dtype=m.dtype, device=m.device)
        both = torch.stack([m, m.mT], dim=1)  # [kernels, 2, n, n]
        shift = m.new_tensor([THRESHOLD / 2, -THRESHOLD / 2]).view(2, 1, 1).expand(len(m), 2, n, 1)
        constant = both @ shift - shift
        # The least-squares start is (M + I) b / 4.
        start, step = torch.cat([(both + identity) / 4, -shift], dim=-1), torch.cat([both, constant], dim=-1)
        basis, values, _ = torch.linalg.svd(both + identity)
        rank = int((values > 100 * torch.finfo(dtype).eps).sum(dim=-1).max())
        self.outer: Tensor | None = None
        if rank < 0.4 * n:  # up to there, two thin products and a pass more take less time
            basis = basis[..., :rank]
            step = functional.pad(basis.mT @ (both + identity), (0, 1, 0, 1))
            step[..., -1, -1] = 1  # which passes the row of ones on
            self.outer = torch.cat([basis, constant], dim=-1).to(dtype)
        self.start, self.step = start.to(dtype), step.to(dtype)

    @torch.inference_mode()  # each of the many small calls then costs less
    def solve(self, b: Tensor, iterations: int, kept: slice) -> Tensor:
        """The `kept` samples of the solution for frames `[kernels, frames, n]`."""
        count, frames, n = b.shape
        step = self.step.flatten(0, 1)
        outer = None if self.outer is None else self.outer.flatten(0, 1)
        # With the frames last, the products are faster.
        b = b.mT.contiguous()
        mirrored, residual = b.new_empty(count, 2, n + 1, frames), torch.empty_like(b)
        (least, most), inputs = mirrored[:, :, :n].unbind(1), mirrored.flatten(0, 1)
        mirrored[:, :, n] = 1
        least.copy_(b)
        state = b.new_empty(2 * count, n, frames)
        state.view(count, 2 * n, frames).baddbmm_(self.start.flatten(1, 2), mirrored[:, 0], beta=0)
        p, q = state[::2], state[1::2]

        def products(rows: slice) -> tuple[Tensor, Tensor, Tensor]:
            return state[:, rows], (step if outer is None else outer)[:, rows], inputs[:, rows]

        for target, matrix, own in [products(slice(n))] * (iterations - 1) + [products(kept)]:
            torch.add(p, q, out=residual).sub_(b).clamp_(-STEP, STEP)
            torch.minimum(p, q, out=least).sub_(residual)
            torch.maximum(p, q, out=most).sub_(residual)
            if outer is None:
                target.baddbmm_(matrix, inputs, beta=1 - SHARE, alpha=SHARE)
            else:
                target.baddbmm_(matrix, step @ inputs, beta=1 - SHARE, alpha=SHARE).sub_(own, alpha=SHARE)
        return (p[:, kept] - q[:, kept]).relu_().mul_(1 / SPLIT).mT
