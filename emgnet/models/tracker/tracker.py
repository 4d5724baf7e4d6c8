"""The evidence on each electrode, gathered window by window.

Every fault is a hypothesis that gains evidence where it explains a window better than the present belief.
Evidence is capped per window and bounded in all, so that the tracker can always change its mind. A gesture
counts only while it is new: rest or a long hold cannot tell a turned band from another gesture.

On a device, a step costs by the number of its operators rather than by their size, so constants are
multiplied out first, and what concerns a turn is left out where there is no ring.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from emgnet.models.conditions import HINTS, LOST_GROUPS
from emgnet.models.tracker.reference import MOST_MISFIT, Match, Mixture, Reference, StandIn
from emgnet.models.tracker.statistics import Observation, Statistics, next_channel
from emgnet.runtime.status import ELECTRODE_STATES, REASONS

MOST_TURN = 2  # electrodes
HOLD_S, RECOVERY_S = 3.0, 8.0  # a gesture is new for so long, and new again after so long
# Once a class has been held this long, no window counts, as long as the others stay below this ratio to it.
LONG_HOLD_S, FLICKER = 10.0, 0.4

# Evidence is a log-likelihood ratio per window, times seconds. Each hypothesis has a deficit at the start, a
# deficit at most, a cap on one window's ratio, and an allowance that a window's ratio must exceed.
TURN_START, TURN_BOUND, TURN_CAP, TURN_ALLOWANCE = 2.0, 6.0, 10.0, 1.0
TURN_HANDICAP = 1.5  # per window, of any turn against none
SIGN_START, SIGN_BOUND, SIGN_CAP, SIGN_ALLOWANCE = 1.5, 3.0, 3.0, 0.3

# Gains are natural logarithms of power. A gain is undone from when it exceeds what effort explains
# until it has fallen to a part of that.
CHANNEL_GAIN_S, COMMON_GAIN_S, GAIN_CAP, GAIN_RELEASE = 6.0, 3.0, 3.0, 0.5
MOST_EFFORT = 4.0  # beyond the tracked gain; more means other units

# A channel loses contact by a misfit beyond a limit, which rises where the other channels fit badly too.
LEAST_MISFIT_LIMIT, OTHERS_MISFIT = 12.0, 2.0
GOOD_FIT = 6.0  # the mean misfit up to which a window is heard on gain and polarity
LOSS_S, RETURN_S = 0.25, 0.5  # of twice the limit of misfit, and of half of it
EMG_SHAPED = 16.0  # the misfit of a spectrum that still passes for EMG
FLAT = -45.0  # the level below which a channel is constant
MOST = 0.501  # of the channels
DB = 10 / math.log(10)
WORKSPACE = 1 << 21  # elements of one step's largest tensor

LOST, REVERSED = map(ELECTRODE_STATES.index, ("lost contact", "reversed"))
GAP, NO_CONTACT, LEVEL, INTERFERENCE = map(REASONS.index, ("gap", "contact", "level", "interference"))


class State(NamedTuple):
    """Each `[batch, n]`, and all zeros at the start. The first four are the status that a consumer reads."""

    reason: Tensor
    turn: Tensor
    electrodes: Tensor
    gain_db: Tensor
    loss_evidence: Tensor
    turn_evidence: Tensor
    sign_evidence: Tensor
    gains: Tensor  # each channel's own, then the common one
    gains_undone: Tensor
    familiarity: Tensor
    held_s: Tensor


STATUS = State._fields[:4]


class Tracker(nn.Module):
    """One step: windows `[batch, channels, time]` and a state to repaired windows, hints and the next state.

    Args:
        ring: The channels go round the limb in order, so that they can be turned.
        repair: Undo what is found, for a model that has been trained for that. Otherwise the windows pass
            unchanged, and one lost electrode means no decision.
        rest: The number of the class that means no movement.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        hop: int,
        classes: int,
        ring: bool = False,
        envelope: bool = False,
        repair: bool = True,
        rest: int | None = None,
    ) -> None:
        super().__init__()
        most = min(MOST_TURN, (channels - 1) // 2) if ring else 0
        turns = sorted((half / 2 for half in range(-2 * most, 2 * most + 1)), key=abs)
        self.classes = classes
        self.hop_s = min(hop / fs, LOSS_S)
        self.repairs = repair
        self.envelope = envelope
        status = [1, 1, channels, channels]
        evidence = [channels, len(turns), channels, channels + 1, channels + 1]
        self.sizes = [*status, *evidence, classes, classes]  # of the fields of a State
        self.statistics = Statistics(fs, samples)
        self.reference = Reference(channels, classes, turns, envelope)
        self.stand_in = StandIn(channels)
        shifts = [torch.eye(channels).roll(math.floor(turn), 0) for turn in turns]
        group = torch.arange(channels) * min(channels, LOST_GROUPS) // channels
        self.turns = nn.Buffer(torch.tensor(turns))
        self.turn_start = nn.Buffer(-TURN_START * (self.turns != 0))
        # [turns, channels, channels]: from the channels as they lie to their trained places.
        self.places = nn.Buffer(torch.stack(shifts))
        self.informative = nn.Buffer(torch.tensor([float(k != rest) for k in range(classes)]))
        self.groups = nn.Buffer(nn.functional.one_hot(group, LOST_GROUPS).float())  # [channels, LOST_GROUPS]
        self.misfit_limit = nn.Buffer(torch.tensor([LEAST_MISFIT_LIMIT]))

    @property
    def state_size(self) -> int:
        return sum(self.sizes)

    @property
    def status_size(self) -> int:
        return sum(self.sizes[: len(STATUS)])

    @torch.no_grad()
    def fit(self, windows: Tensor, labels: Tensor) -> None:
        """Learn from clean training windows, as the filters give them."""
        self.statistics.fit(windows)
        seen = Observation.unpack(self.observe(windows))
        self.reference.fit(seen, labels, self.statistics)
        self.stand_in.fit(windows / self.statistics.unit)
        misfits, mixture = [], self.reference.mixture()
        for z in self.statistics.level_and_shape(seen.power).split(self._most_streams):
            match = mixture.match(z[..., :1], z[..., 1:], torch.ones_like(z[..., 0]))
            misfits.append(_expected(match.log_likelihood.softmax(1), match.misfit).amax(1))
        self.misfit_limit.copy_((2 * torch.cat(misfits).quantile(0.98)).clamp_min(LEAST_MISFIT_LIMIT))

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        new = self.step(self.statistics.observe(windows), state, self.reference.mixture())
        return *self._repair(windows, new.turn, new.electrodes, new.gain_db), torch.cat(new, dim=1)

    def observe(self, windows: Tensor) -> Tensor:
        return torch.cat([self.statistics(batch) for batch in windows.split(256)])

    @torch.inference_mode()
    def follow(self, streams: Sequence[Tensor]) -> list[Tensor]:
        """Each stream's observations, from a fresh state, to its status after each, `[windows, status]`.

        Observations with a NaN are a gap, which leaves the evidence as it is.
        """
        statuses: list[Tensor] = []
        mixture = self.reference.mixture()
        for first in range(0, len(streams), self._most_streams):
            together = list(streams[first : first + self._most_streams])
            observed = pad_sequence(together, padding_value=math.nan)  # [time, streams, channels, n]
            whole = observed.isfinite().flatten(2).all(-1, keepdim=True)
            state = observed.new_zeros(len(together), self.state_size)
            status = observed.new_zeros(len(observed), len(together), self.status_size)
            for time, observation in enumerate(observed.nan_to_num(1.0)):
                new = self.step(Observation.unpack(observation), state, mixture)
                state = torch.where(whole[time], torch.cat(new, dim=1), state)
                status[time] = state[:, : self.status_size]
            status[..., :1] = torch.where(whole, status[..., :1], GAP)
            statuses += [status[: len(stream), number] for number, stream in enumerate(together)]
        return statuses

    def step(self, seen: Observation, packed: Tensor, mixture: Mixture) -> State:
        old = State(*packed.split(self.sizes, dim=1))
        level, shape = seen.level.squeeze(2) - old.gain_db / DB, self.statistics.shape(seen.shares)
        low, high = self.reference.level_range
        in_range = (level > low) & (level < high)
        was_lost = (old.electrodes == LOST).to(level.dtype)
        # With most channels lost, the few others cannot vouch for them, so each is heard again.
        heard = MOST * was_lost <= was_lost.mean(1, keepdim=True)
        match = mixture.match(level[..., None], shape, (in_range & heard).to(level.dtype))
        posterior = match.log_likelihood.softmax(1)

        misfit = _expected(posterior, match.misfit)
        loss_evidence, lost = self._contact(misfit, in_range, old, was_lost)
        live = 1 - lost
        reason = self._reason(level, mixture, match, posterior, lost, in_range)
        classes = posterior @ mixture.classes
        held_s = self._moved(old.held_s, classes, 1, 1 / FLICKER).clamp(0.0, LONG_HOLD_S + 4)
        familiarity = self._moved(old.familiarity, classes, 1 / HOLD_S, 1 / RECOVERY_S).clamp(0, 1)
        novel_s = (classes * (1 - old.familiarity)) @ (self.hop_s * self.informative[:, None])
        unlocked = (LONG_HOLD_S + 1 - held_s.amax(1, keepdim=True)).clamp(0, 1)
        seconds = novel_s * unlocked * (reason == 0)

        turn, turn_evidence = old.turn, old.turn_evidence
        if self._is_ring:  # from here on, the posterior is that under the best turn
            turn, turn_evidence, posterior = self._turn(match, old, seconds)
            classes = posterior @ mixture.classes
        fits_well = (live * (misfit - GOOD_FIT)).sum(1, keepdim=True) < 0
        # Noise would pass for a gain, and loud noise covers the polarity.
        bearable = torch.stack([mixture.conditions[:, :n].sum(1) for n in (2, 3)], dim=1)
        quiet_s, legible_s = (posterior @ bearable * (seconds * fits_well)).split(1, dim=1)
        gains, gains_undone, undone = self._gains(_expected(posterior, match.level), live, old, quiet_s)
        sign_evidence = self._sign(seen, classes, turn, live, old, legible_s)

        return State(
            reason=reason,
            turn=turn,
            electrodes=LOST * lost + REVERSED * live * (sign_evidence > SIGN_START),
            gain_db=DB * undone,
            loss_evidence=loss_evidence,
            turn_evidence=turn_evidence,
            sign_evidence=sign_evidence,
            gains=gains,
            gains_undone=gains_undone,
            familiarity=familiarity,
            held_s=held_s,
        )

    def _moved(self, x: Tensor, present: Tensor, rise: float, fall: float) -> Tensor:
        """`x` a hop later, if it rises by so much a second while its class is present, and else falls."""
        return x + present * (self.hop_s * (rise + fall)) - self.hop_s * fall

    def _contact(
        self, misfit: Tensor, in_range: Tensor, old: State, was_lost: Tensor
    ) -> tuple[Tensor, Tensor]:
        """An electrode is lost once its evidence reaches 1, and back once that has fallen to 0."""
        bounded = misfit.clamp_max(MOST_MISFIT)
        others = (bounded.sum(1, keepdim=True) - bounded) * (OTHERS_MISFIT / max(1, misfit.shape[1] - 1))
        excess = misfit / (self.misfit_limit + others) - 1
        change = excess.relu() * (self.hop_s / LOSS_S) - (excess < -0.5) * (self.hop_s / RETURN_S)
        evidence = torch.maximum(old.loss_evidence + change, (~in_range).to(misfit.dtype)).clamp_max(1)
        # Clear of the sums of whole steps, which rounding would tip.
        return evidence, (evidence > 0.997 - 0.994 * was_lost).to(misfit.dtype)

    def _reason(
        self, level: Tensor, mixture: Mixture, match: Match, posterior: Tensor, lost: Tensor, in_range: Tensor
    ) -> Tensor:
        """Why nothing that is known explains the window, or 0; `[batch, 1]`."""
        share_lost = lost.mean(1, keepdim=True)
        wrong_level = _expected(posterior, match.effort).abs() > MOST_EFFORT
        drowned = posterior @ mixture.conditions[:, -1:] > (2 if self.envelope else 0.5)
        unexplained = (share_lost > (MOST if self.repairs else 0)) | wrong_level | drowned

        clean_misfit = (match.shape_misfit + EMG_SHAPED * (1 - mixture.conditions[:, 0])).amin(-1)
        like_emg = (clean_misfit < EMG_SHAPED) & (level > FLAT)
        each = torch.cat([like_emg, ~in_range, level > 0, level < self.reference.level_range[0]], dim=1)
        most = each.to(level.dtype).unflatten(1, (4, -1)).mean(-1) > MOST
        like_emg, out_of_range, strong, weak = most.split(1, dim=1)
        other_units = like_emg & (wrong_level | out_of_range)
        too_strong = drowned | (strong & ~weak & (wrong_level | (share_lost > MOST)))
        cause = torch.where(other_units, LEVEL, torch.where(too_strong, INTERFERENCE, NO_CONTACT))
        return cause.to(level.dtype) * unexplained

    def _turn(self, match: Match, old: State, seconds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The best turn `[batch, 1]`, the evidence for each, and the posterior if the best one is right."""
        believed = self._one_hot(old.turn)
        by_turn = match.log_likelihood.unflatten(1, (len(self.turns), -1))
        likelihood = by_turn.logsumexp(-1) - TURN_HANDICAP * (self.turns != 0)
        ratio = likelihood - (likelihood * believed).sum(1, keepdim=True)
        support = ratio.clamp(-TURN_CAP, TURN_CAP) - TURN_ALLOWANCE * (1 - believed)
        # Turns that all reach the cap are told apart by a little of what lies beyond it.
        evidence = old.turn_evidence + self.turn_start + seconds * (support + 0.05 * ratio.clamp(0, 40))
        evidence = (evidence - evidence.amax(1, keepdim=True)).clamp_min(-TURN_BOUND)
        turn = self.turns[evidence.argmax(1, keepdim=True)]
        posterior = by_turn.softmax(-1) * self._one_hot(turn)[..., None]
        return turn, evidence - self.turn_start, posterior.flatten(1)

    def _gains(
        self, left: Tensor, live: Tensor, old: State, seconds: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Running means of the gains that the windows show, which of them count, and what is undone."""
        shown = live * (old.gain_db / DB + left.clamp(-GAIN_CAP, GAIN_CAP))
        shown_in_common = shown.sum(1, keepdim=True) / live.sum(1, keepdim=True).clamp_min(1)
        own, common = old.gains.split([live.shape[1], 1], dim=1)
        own = own + live * (seconds / CHANNEL_GAIN_S) * (shown - shown_in_common - own)
        common = common + seconds / COMMON_GAIN_S * (shown_in_common - common)
        usual = self.reference.gain_limit
        limit = usual - (1 - GAIN_RELEASE) * usual * old.gains_undone
        counts = (torch.cat([own + common, common], dim=1).abs() > limit).to(own.dtype)
        own_counts, common_counts = counts.split([live.shape[1], 1], dim=1)
        undone = own_counts * own + torch.maximum(own_counts, common_counts) * common
        return torch.cat([own, common], dim=1), counts, undone

    def _sign(
        self, seen: Observation, classes: Tensor, turn: Tensor, live: Tensor, old: State, seconds: Tensor
    ) -> Tensor:
        """The evidence that each pair is reversed. It belongs to the electrode, wherever that lies."""
        sign = torch.where(old.sign_evidence > SIGN_START, -1.0, 1.0) * live
        kept = sign[..., None]
        skew, correlation = seen.skew * kept, seen.correlation * (kept * next_channel(kept, 1))
        if self._is_ring:
            places = self._places(turn)
            skew, correlation = places @ skew, places @ correlation
        support = self.reference.polarity_support(skew, correlation, (classes + 1e-4).log())
        if self._is_ring:
            support = (support[:, None] @ places).squeeze(1)
            seconds = seconds * (turn == turn.floor())
        evidence = old.sign_evidence - sign * (support.clamp(-SIGN_CAP, SIGN_CAP) + SIGN_ALLOWANCE) * seconds
        return evidence.clamp(SIGN_START - SIGN_BOUND, SIGN_START + SIGN_BOUND)

    def repair(self, windows: Tensor, status: Tensor) -> tuple[Tensor, Tensor]:
        """The windows as the electrodes would have seen them in training, and what could not be undone.

        Returns:
            The windows, and a weight for each of the `HINTS`, `[batch, hints]`.
        """
        return self._repair(windows, *status.split(self.sizes[: len(STATUS)], dim=1)[1:])

    def _repair(
        self, windows: Tensor, turn: Tensor, electrodes: Tensor, gain_db: Tensor
    ) -> tuple[Tensor, Tensor]:
        if not self.repairs:
            return windows, turn.expand(-1, len(HINTS)) * 0
        factor = torch.where(electrodes == REVERSED, -1.0, 1.0) * torch.exp(gain_db / (-2 * DB))
        windows, lost = windows * factor[..., None], (electrodes == LOST).to(windows.dtype)
        between = turn  # which is 0 without a ring
        if self._is_ring:
            places = self._places(turn)
            windows, lost = places @ windows, (places @ lost[..., None]).squeeze(2)
            between = (turn > turn.floor()) * (1 - lost.amax(1, keepdim=True))
        lost_groups = lost @ self.groups / lost.sum(1, keepdim=True).clamp_min(1)
        return self.stand_in(windows, lost), torch.cat([between, lost_groups], dim=1)

    def _one_hot(self, turn: Tensor) -> Tensor:
        return (turn == self.turns).to(turn.dtype)

    def _places(self, turn: Tensor) -> Tensor:
        """Each stream's turn, `[batch, 1]`, to its `places`."""
        return (self._one_hot(turn) @ self.places.flatten(1)).unflatten(1, self.places.shape[1:])

    @property
    def _is_ring(self) -> bool:
        return len(self.turns) > 1

    @property
    def _most_streams(self) -> int:
        return max(1, WORKSPACE // self.reference.mean.numel())


def _expected(posterior: Tensor, values: Tensor) -> Tensor:
    """The mean of `[batch, n, components]` under a posterior `[batch, components]`: `[batch, n]`."""
    return (values * posterior[:, None]).sum(-1)
