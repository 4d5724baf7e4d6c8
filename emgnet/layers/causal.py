"""Two ways for a front end to do without the future: wait for it, or work on the recent past alone."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional

from emgnet.errors import InputError

BLOCK_MS, HISTORY_MS = 16, 128
_LEAST_HISTORY = 64  # samples, in which to measure the noise


def delayed(x: Tensor, samples: int) -> Tensor:
    """`[..., time]` so many samples later, with zeros first."""
    return functional.pad(x, (samples, 0))[..., : x.shape[-1]] if samples else x


@dataclass(frozen=True)
class Trailing:
    """Runs a function of whole windows once for each `block`, on the `history` that ends `margin` after it.

    All three count samples. The margin keeps the block away from the window's end, where filters are poor.
    """

    block: int
    margin: int
    history: int
    delay_ms: float

    @classmethod
    def at(cls, fs: float | None, margin: int) -> "Trailing":
        if fs is None:
            raise InputError("causal=True needs the sampling rate. Give `fs`.")
        block = max(1, round(BLOCK_MS * fs / 1000))
        history = max(round(HISTORY_MS * fs / 1000), _LEAST_HISTORY, block + 2 * margin)
        return cls(block, margin, history, 1000 * (block - 1 + margin) / fs)

    def __call__(self, function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """`[batch, channels, time]` to the same, `delay_ms` later."""
        _, channels, length = x.shape
        count = -(-length // self.block)
        # Window k ends with the sample k * block, and gives the outputs from there on.
        windows = functional.pad(x, (self.history - 1, 0)).unfold(2, self.history, self.block)
        windows = windows.transpose(1, 2).reshape(-1, channels, self.history)
        stop = self.history - self.margin
        blocks = function(windows)[..., stop - self.block : stop].unflatten(0, (-1, count))
        return blocks.transpose(1, 2).flatten(2)[..., :length]
