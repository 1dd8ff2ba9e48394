"""Adaptive cancelling of motion in the PPG."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...stream.errors import GraphError, UsageError
from ...stream.events.base import Gap
from ...stream.operator import Need, Operator
from ...stream.settings import setting
from ...stream.signal import Block, Samples, Signal
from .adaptive import Nlms, Rls
from .band import BRIDGE_S, Band

LEAST_PPG_RATE_HZ = 20.0
HIGH_PASS_HZ = 0.3
REFERENCE_LOW_PASS_HZ = 8.0
MOST_WEIGHTS = 512
MEMORY_S = {"rls": 6.0, "nlms": 1.0}
# Without this share of the references' power as a ridge, their faint noise is fitted to the pulse itself.
RIDGE_OF_MOTION = 0.05
# An optical reference holds some pulse, so it is fitted only when it rivals the primary channel.
RIDGE_OF_PRIMARY = 0.25


@dataclass(kw_only=True)
class NoiseCanceller(Operator):
    """Subtracts from each PPG channel what a reference predicts of it, sample by sample.

    The reference is the accelerometer, at any rate, or else the PPG channel `reference_channel`.
    The output is high-passed at 0.3 Hz, lags by `delay` taps, and is missing where the sensor is stuck.
    With no reference, or while it is missing, the PPG passes uncancelled. The weights outlive a gap.

    This is the canceller of the wrist AF report (3.3.2). Departures: RLS is the default, taps are
    spaced in time rather than in samples, and a ridge keeps the filter idle when the wrist is still.
    """

    needs = (Need(role="ppg", min_rate_hz=LEAST_PPG_RATE_HZ), Need(role="acc", optional=True))

    method: Literal["rls", "nlms"] = setting("rls", "How the weights adapt.")
    taps: int = setting(16, "Filter order: taps for each reference channel.", ge=1, le=MOST_WEIGHTS)
    delay: int | None = setting(
        None, "Taps by which the PPG is delayed, so that the reference may lag it. Default: a quarter of them.", ge=0
    )
    tap_spacing_s: float = setting(0.04, "Time between taps; 0 for every sample.", ge=0, le=0.1)
    memory_s: float | None = setting(
        None, "Time constant of adaptation: by default 6 for rls, 1 for nlms.", gt=0, le=3600
    )
    still_g: float = setting(0.03, "Acceleration (rms) below which the filter hardly adapts.", gt=0, le=10)
    reference_channel: str | None = setting(
        None, "A PPG channel to use as the reference, in place of the accelerometer."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delay is not None and self.delay >= self.taps:
            raise UsageError(f"delay cannot be {self.delay}: it must be below taps, which is {self.taps}")

    def start(self, ppg: Signal, motion: Signal | None = None) -> Signal:
        names = [channel.name for channel in ppg.channels]
        self._optical = self._optical_column(names)
        self._kept = [column for column in range(len(names)) if column != self._optical]
        self._ppg = Band(ppg, HIGH_PASS_HZ)
        self._motion = None
        if motion and self._optical is None:
            if motion.rate_hz < 10 * HIGH_PASS_HZ:
                raise GraphError(f"an accelerometer at {motion.rate_hz:g} Hz is too slow: leave it out")
            self._motion = Band(motion, HIGH_PASS_HZ, REFERENCE_LOW_PASS_HZ)
        self._references = len(motion.channels) if motion and self._motion else 1
        if self._references * self.taps > MOST_WEIGHTS:
            raise UsageError(f"taps cannot be {self.taps}: at most {MOST_WEIGHTS // self._references} fit")
        spacing = max(1, round(self.tap_spacing_s * ppg.rate_hz))
        self._filter = {"rls": Rls, "nlms": Nlms}[self.method](
            len(self._kept),
            self._references,
            self.taps,
            memory=(self.memory_s or MEMORY_S[self.method]) * ppg.rate_hz,
            spacing=spacing,
            floor=self.still_g**2 if self._optical is None else 0.0,
            of_reference=RIDGE_OF_MOTION if self._optical is None else 0.0,
            of_primary=0.0 if self._optical is None else RIDGE_OF_PRIMARY,
        )
        delay = self.taps // 4 if self.delay is None else self.delay
        self._delayed = np.zeros((delay * spacing, len(self._kept)))
        # Filtered motion that the PPG has not yet caught up with, as (first index, samples).
        self._waiting: list[tuple[int, Samples]] = []
        self._lost = 0
        channels = tuple(ppg.channels[column] for column in self._kept)
        return replace(ppg, channels=channels, delay_s=ppg.delay_s + len(self._delayed) / ppg.rate_hz)

    def _optical_column(self, names: list[str]) -> int | None:
        if self.reference_channel is None:
            return None
        if self.reference_channel not in names or len(names) < 2:
            raise GraphError(
                f"reference_channel {self.reference_channel!r} must be one of two or more PPG channels; "
                f"there are {', '.join(names)}"
            )
        return names.index(self.reference_channel)

    def on_block(self, block: Block) -> Samples | None:
        if self._motion and block.signal is self._motion.signal:
            self._waiting.append((block.start, self._motion.push(block.samples)))
            return None
        primary, self._lost = self._ppg.push(block.samples), 0
        if self._optical is None:
            reference = self._motion_during(block)
        else:
            reference, primary = primary.take([self._optical], 1), primary.take(self._kept, 1)
        line = np.concatenate((self._delayed, primary))
        self._delayed = line[len(primary) :].copy()
        return self._filter.cancel(line[: len(primary)], reference, block.start)

    def on_gap(self, gap: Gap) -> None:
        if self._motion and gap.signal == self._motion.signal.name:
            self._waiting.append((self._motion.stop, self._motion.skip(gap)))
            return
        self._lost += self._ppg.signal.index_at(gap.end) - self._ppg.stop
        self._ppg.skip(gap)
        if self._lost > BRIDGE_S * self._ppg.signal.rate_hz:
            self._delayed[:], self._filter.lines[:] = 0.0, 0.0
        if self._motion:
            self._forget_before(self._motion.signal.index_at(gap.end) - 2)

    def _motion_during(self, block: Block) -> Samples:
        """One row of motion for each sample of the block, from motion that had ended by that sample's end."""
        if not self._motion:
            return np.zeros((len(block.samples), 1))
        ratio = self._motion.signal.rate_hz / block.signal.rate_hz
        if ratio == 1:
            return self._motion_rows(block.start, block.stop, keep=0)
        # One sample behind the newest, so that both neighbours have arrived.
        positions = np.arange(block.start + 1, block.stop + 1) * ratio - 2
        before = np.floor(positions)
        first = math.floor(positions[0])
        rows = self._motion_rows(first, int(before[-1]) + 2, keep=2)
        at, share = before.astype(np.int64) - first, (positions - before)[:, None]
        mixed: Samples = rows[at] * (1 - share) + rows[at + 1] * share
        return mixed

    def _motion_rows(self, first: int, stop: int, keep: int) -> Samples:
        rows = np.zeros((stop - first, self._references))
        for start, piece in self._waiting:
            low, high = max(first, start), min(stop, start + len(piece))
            if low < high:
                rows[low - first : high - first] = piece[low - start : high - start]
        self._forget_before(stop - keep)
        return rows

    def _forget_before(self, index: int) -> None:
        self._waiting = [(start, piece) for start, piece in self._waiting if start + len(piece) > index]
