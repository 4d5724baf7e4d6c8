"""Networks that learn their filters from whatever the front end gives, at its full time resolution."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgnet.errors import InputError
from emgnet.layers.precision import without_autocast
from emgnet.models.fitting import check_count, check_dropout

_TAPS_MS, _ACROSS_TAPS_MS, _STRIDE_MS = 15, 5, 2
_POWER_FLOOR = 1e-5  # of signals with an RMS near one
_COMPRESSION = 3.0  # it sets in at a third of the RMS


class _WaveformNetwork(nn.Module):
    def __init__(self, samples: int, dropout: float, **counts: int) -> None:
        super().__init__()
        for name, count in counts.items():
            check_count(name, count)
        check_dropout(dropout)
        if samples == 1:
            raise InputError(
                f"{type(self).__name__} learns from the waveform, so it takes no features. Leave `features` "
                "out, or use model=cnn."
            )


class ConvNet(_WaveformNetwork):
    """Two convolutions over electrodes and time, after the raw ConvNet of Côté-Allard et al. (2019).

    The kernels, 5 × 5 and 4 × 4, and the widths are theirs. It differs in four ways. Large samples are
    compressed, so that weak gestures differ as much as strong ones. The output layer sees each row of
    electrodes, where theirs averages the rows. Pooling comes before the first normalisation, which saves two
    thirds of that work. And the kernels shrink to fit few electrodes, and stretch in time above 1 kHz.
    What a front end adds to each electrode enters as further planes of the image.

    Args:
        electrodes: How many channels were recorded; by default `channels`.
        hidden: The planes of the first convolution. The second has twice as many.
        dropout: The share of planes that each training window misses.

    >>> ConvNet(fs=1000, channels=10, samples=250, classes=5)(torch.randn(8, 10, 250)).shape
    torch.Size([8, 5])
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        classes: int,
        electrodes: int | None = None,
        hidden: int = 32,
        dropout: float = 0.1,
    ) -> None:
        super().__init__(samples, dropout, hidden=hidden)
        self.rows = electrodes if electrodes and channels % electrodes == 0 else channels
        stride = max(1, round(fs / 1000))
        first = (min(5, self.rows), min(5 * stride, samples))
        rows, steps = self.rows - first[0] + 1, (samples - first[1]) // stride + 1
        pool = min(3, steps)
        second = (min(4, rows), min(4, steps // pool))
        self.layers = nn.Sequential(
            nn.Conv2d(channels // self.rows, hidden, first, (1, stride), bias=False),
            nn.MaxPool2d((1, pool)),
            *_activation(hidden, dropout),
            nn.Conv2d(hidden, 2 * hidden, second, bias=False),
            *_activation(2 * hidden, dropout),
        )
        self.out = nn.Linear(2 * hidden * (rows - second[0] + 1), classes)

    def forward(self, x: Tensor) -> Tensor:
        image = (_COMPRESSION * x).asinh().unflatten(1, (-1, self.rows))  # [batch, planes, electrodes, time]
        # Pooling and normalising are several times as fast with the planes last in memory.
        image = image.permute(0, 2, 3, 1).flatten(1).unflatten(1, (*image.shape[2:], -1)).permute(0, 3, 1, 2)
        return self.out(self.layers(image).mean(-1).flatten(1))


def _activation(planes: int, dropout: float) -> list[nn.Module]:
    return [nn.BatchNorm2d(planes), nn.PReLU(planes), nn.Dropout2d(dropout)]


class _Filters(nn.Module):
    """Learned filters, and the log power and skew of each output in each slice: `[batch, rows, slices]`.

    `within` filters act on every channel alike, and start as band-passes. `across` filters mix the channels.
    """

    def __init__(self, fs: float, channels: int, samples: int, within: int, across: int, slices: int) -> None:
        super().__init__()
        taps = min(samples, max(5, round(_TAPS_MS * fs / 1000)))
        across_taps = min(taps, max(3, round(_ACROSS_TAPS_MS * fs / 1000)))
        stride = max(1, round(_STRIDE_MS * fs / 1000))  # less than the taps, so no firing is stepped over
        self.within = nn.Conv1d(1, within, taps, stride, bias=False)
        self.across = nn.Conv1d(channels, across, across_taps, stride, bias=False)
        self.slices = min(slices, (samples - taps) // stride + 1)
        self.rows = 2 * (channels * within + across)

        cycles = torch.linspace(0.03, 0.45, within)[:, None] * min(1, 1000 / fs)  # per sample
        phases = cycles * (torch.arange(taps) - (taps - 1) / 2) + torch.rand(within, 1)
        waves = torch.hann_window(taps + 2, periodic=False)[1:-1] * torch.cos(2 * math.pi * phases)
        with torch.no_grad():
            self.within.weight.copy_(functional.normalize(waves, dim=1)[:, None])

    def forward(self, x: Tensor) -> Tensor:
        within = self.within(x.flatten(0, 1)[:, None])  # [batch * channels, filters, time]
        within = _power_and_skew(within, self.slices).unflatten(0, (-1, x.shape[1])).flatten(1, 2)
        return torch.cat([within, _power_and_skew(self.across(x), self.slices)], dim=1)


def _power_and_skew(y: Tensor, slices: int) -> Tensor:
    y = y[..., y.shape[-1] % slices :].unflatten(-1, (slices, -1))  # the oldest samples are left over
    # Powers span more than half precision does.
    with without_autocast(y):
        y = y.to(torch.promote_types(y.dtype, torch.float32))
        power = (y * y).mean(-1) + _POWER_FLOOR
        return torch.cat([power.log(), (y * y.abs()).mean(-1) / power], dim=1)


class _SequenceNetwork(_WaveformNetwork):
    """Learned filters turn a window into a short sequence, which a subclass's `body` follows in time.

    Args:
        signal_channels: How many of the first channels are EMG; by default all. The others, such as
            firings, get half as many filters of their own.
        filters: How many filters act on each channel. Four times as many mix the channels.
        slices: The steps of the sequence.
        hidden: The width of the layers that follow.
        dropout: The share of the filters' statistics that each training window misses.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        classes: int,
        signal_channels: int | None = None,
        filters: int = 8,
        slices: int = 5,
        hidden: int = 64,
        dropout: float = 0.2,
    ) -> None:
        super().__init__(samples, dropout, filters=filters, slices=slices, hidden=hidden)
        signal = channels if signal_channels is None else signal_channels
        groups = [group for group in ((signal, filters), (channels - signal, -(-filters // 2))) if group[0]]
        banks = [_Filters(fs, size, samples, count, 4 * count, slices) for size, count in groups]
        self.sizes = [size for size, _ in groups]
        self.banks = nn.ModuleList(banks)
        rows = sum(bank.rows for bank in banks)
        self.embed = nn.Sequential(nn.BatchNorm1d(rows), nn.Dropout(dropout), nn.Conv1d(rows, hidden, 1))
        self.body = self.make_body(hidden, banks[0].slices)
        self.out = nn.Linear(hidden, classes)

    def make_body(self, hidden: int, slices: int) -> nn.Module:
        """The layers from `[batch, hidden, slices]` to the same shape."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        groups = x.split(self.sizes, dim=1)
        sequence = torch.cat([bank(group) for bank, group in zip(self.banks, groups, strict=True)], dim=1)
        return self.out(self.body(self.embed(sequence)).mean(-1))


class TCN(_SequenceNetwork):
    """Learned filters, then residual causal convolutions whose dilation doubles until they span the window.

    >>> TCN(fs=1000, channels=2, samples=250, classes=5)(torch.randn(8, 2, 250)).shape
    torch.Size([8, 5])
    """

    def make_body(self, hidden: int, slices: int) -> nn.Module:
        depth = max(1, math.ceil(math.log2(slices)))
        return nn.Sequential(*(_CausalBlock(hidden, 2**level) for level in range(depth)))


class LSTM(_SequenceNetwork):
    """Learned filters, then a long short-term memory over the window's slices.

    >>> LSTM(fs=1000, channels=2, samples=250, classes=5)(torch.randn(8, 2, 250)).shape
    torch.Size([8, 5])
    """

    def make_body(self, hidden: int, slices: int) -> nn.Module:
        return _Memory(hidden)


class _CausalBlock(nn.Conv1d):
    def __init__(self, hidden: int, dilation: int) -> None:
        super().__init__(hidden, hidden, 2, dilation=dilation)

    def forward(self, x: Tensor) -> Tensor:
        return x + functional.gelu(super().forward(functional.pad(x, (self.dilation[0], 0))))


class _Memory(nn.Module):
    """An LSTM's equations written out, since `nn.LSTM` does not compile."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.from_input = nn.Linear(hidden, 4 * hidden)
        self.from_state = nn.Linear(hidden, 4 * hidden, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        state = cell = torch.zeros_like(x[..., 0])
        states = []
        for step in self.from_input(x.mT).unbind(1):  # the slices, however long the window
            enter, keep, candidate, show = (step + self.from_state(state)).chunk(4, 1)
            cell = keep.sigmoid() * cell + enter.sigmoid() * candidate.tanh()
            state = show.sigmoid() * cell.tanh()
            states.append(state)
        return torch.stack(states, dim=-1)
