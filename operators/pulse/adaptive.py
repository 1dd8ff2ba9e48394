"""Adaptive FIR filters that subtract from each primary channel what the references predict of it."""

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples

# Places in the `scalars` of both kernels: four settings, then the state.
_FORGET, _FLOOR, _OF_REFERENCE, _OF_PRIMARY, _RIDGE, _TURN = range(6)


@kernel()
def _lay_out(reference: Samples, phase: int, lines: Samples) -> Samples:
    """Each delay line followed by its new samples, so that the taps of any sample are one contiguous run.

    Sample `i` has its taps in row `(phase + i) % spacing`, from `(i // spacing + 1) * references` on.
    `lines` is left as it must be after the last sample.
    """
    (spacing, size), (count, width) = lines.shape, reference.shape
    tape = np.empty((spacing, size + (count // spacing + 1) * width))
    for first in range(spacing):
        row, at = (phase + first) % spacing, size
        for k in range(size):
            tape[row, k] = lines[row, k]
        for i in range(first, count, spacing):
            for k in range(width):
                tape[row, at + k] = reference[i, k] if reference[i, k] == reference[i, k] else 0.0
            at += width
        for k in range(size):
            lines[row, k] = tape[row, at - size + k]
    return tape


@kernel(fastmath=REORDER, inline="always")
def _dot(a: Samples, b: Samples) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel(fastmath=REORDER, inline="always")
def _add(target: Samples, scale: float, step: Samples) -> None:
    for k in range(len(target)):
        target[k] += scale * step[k]


@kernel(fastmath=REORDER, inline="always")
def _ridge(scalars: Samples, reference_power: float, primary: Samples, i: int) -> float:
    """The power below which a direction of the references is not worth fitting."""
    primary_power = 0.0
    for channel in range(primary.shape[1]):
        primary_power += primary[i, channel] ** 2 if primary[i, channel] == primary[i, channel] else 0.0
    wanted = scalars[_OF_REFERENCE] * reference_power + scalars[_OF_PRIMARY] * primary_power
    scalars[_RIDGE] += (wanted - scalars[_RIDGE]) * scalars[_FORGET]
    return float(scalars[_RIDGE] + scalars[_FLOOR] + 1e-60)


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1], f8[::1])", fastmath=REORDER)
def _nlms(
    primary: Samples, reference: Samples, phase: int, lines: Samples, weights: Samples, scalars: Samples
) -> Samples:
    # Unsigned offsets and no slices, so that the short loops vectorise with no set-up.
    errors, tape, size = np.empty_like(primary), _lay_out(reference, phase, lines), np.uint64(lines.shape[1])
    row, width, at, per_tap = phase, np.uint64(reference.shape[1]), np.uint64(0), 1 / lines.shape[1]
    for i in range(len(primary)):
        at += width if row == phase else np.uint64(0)
        step = 0.0
        for channel in range(len(weights)):
            energy = estimate = 0.0
            for k in range(size):
                energy += tape[row, at + np.uint64(k)] ** 2
                estimate += tape[row, at + np.uint64(k)] * weights[channel, k]
            if channel == 0:
                step = 2 * scalars[_FORGET] / (energy + lines.shape[1] * _ridge(scalars, energy * per_tap, primary, i))
            errors[i, channel] = error = primary[i, channel] - estimate
            change = step * error if error == error else 0.0
            for k in range(size):
                weights[channel, k] += change * tape[row, at + np.uint64(k)]
        row = row + 1 if row + 1 < len(lines) else 0
    return errors


@kernel(fastmath=REORDER)
def _rls_update(
    line: Samples,
    errors: Samples,
    ridge: float,
    weights: Samples,
    inverse: Samples,
    work: Samples,
    scalars: Samples,
) -> None:
    """Learn from one sample, and from one made-up observation that pulls one weight towards zero.

    Taking the weights in turn adds a constant ridge to the correlation matrix, so its inverse stays
    bounded however long the references are still. Plain RLS lets it grow without limit.
    """
    size, turn, keep = len(line), int(scalars[_TURN]), 1 - scalars[_FORGET]
    gain, pull = work[0], work[1]
    # The matrix is symmetric, so its rows may be added up, four at a time, in place of a short sum along each.
    gain[:] = 0.0
    for row in range(0, size - 3, 4):
        a, b, c, d = line[row], line[row + 1], line[row + 2], line[row + 3]
        for k in range(size):
            gain[k] += a * inverse[row, k] + b * inverse[row + 1, k] + c * inverse[row + 2, k] + d * inverse[row + 3, k]
    for row in range(size - size % 4, size):
        _add(gain, line[row], inverse[row])
    spread = keep + _dot(gain, line)
    if not (0.5 * keep < spread < 1e9 and inverse[turn, turn] > 0):
        # The first sample, or a spike that cost the matrix its precision.
        inverse[:], weights[:] = 0.0, 0.0
        for row in range(size):
            inverse[row, row] = 1 / (ridge / scalars[_FORGET] + _dot(line, line))
        return
    for row in range(size):
        pull[row] = (inverse[turn, row] - gain[turn] * gain[row] / spread) / keep
    slack = 1 / (size * ridge) + pull[turn]
    for channel in range(len(weights)):
        if errors[channel] == errors[channel]:
            _add(weights[channel], errors[channel] / spread, gain)
            _add(weights[channel], -weights[channel, turn] / slack, pull)
    for row in range(size):
        by_gain, by_pull = gain[row] / (spread * keep), pull[row] / slack
        for k in range(size):
            inverse[row, k] = inverse[row, k] / keep - by_gain * gain[k] - by_pull * pull[k]
    # Rounding breaks the symmetry, and forgetting would amplify the break.
    for row in range(size):
        inverse[row, turn] = inverse[turn, row]
    scalars[_TURN] = (turn + 1) % size


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])", fastmath=REORDER)
def _rls(
    primary: Samples,
    reference: Samples,
    phase: int,
    lines: Samples,
    weights: Samples,
    scalars: Samples,
    inverse: Samples,
) -> Samples:
    errors, tape, size = np.empty_like(primary), _lay_out(reference, phase, lines), lines.shape[1]
    row, at, work = phase, 0, np.empty((2, size))
    for i in range(len(primary)):
        at += reference.shape[1] if row == phase else 0
        line = tape[row, at : at + size]
        for channel in range(len(weights)):
            errors[i, channel] = primary[i, channel] - _dot(weights[channel], line)
        row = row + 1 if row + 1 < len(lines) else 0
        if row == 0:
            ridge = _ridge(scalars, _dot(line, line) / size, primary, i)
            _rls_update(line, errors[i], ridge, weights, inverse, work, scalars)
    return errors


class Nlms:
    """Normalised least mean squares, adapting at every sample with a step of `2 / memory`.

    The `taps` of each reference are `spacing` samples apart, and `memory` is in samples. The
    regulariser is `floor`, plus the shares `of_reference` and `of_primary` of those signals' power.
    """

    def __init__(
        self,
        channels: int,
        references: int,
        taps: int,
        *,
        memory: float,
        spacing: int = 1,
        floor: float = 0.0,
        of_reference: float = 0.0,
        of_primary: float = 0.0,
    ) -> None:
        self.weights = np.zeros((channels, references * taps))
        # One delay line for each sample of a spacing, so that every dot product is contiguous.
        self.lines = np.zeros((spacing, references * taps))
        self._scalars = np.array([1 / max(memory, 2.0), floor, of_reference, of_primary / channels, 0.0, 0.0])

    def cancel(self, primary: Samples, reference: Samples, index: int = 0) -> Samples:
        """The a-priori errors of the samples that begin at `index`. A missing reference counts as zero."""
        return _nlms(primary, reference, index % len(self.lines), self.lines, self.weights, self._scalars)


class Rls(Nlms):
    """Exponentially weighted recursive least squares with a ridge, adapting once in each `spacing`."""

    inverse: Samples | None = None

    def cancel(self, primary: Samples, reference: Samples, index: int = 0) -> Samples:
        spacing, size = self.lines.shape
        if self.inverse is None:
            self.inverse = np.zeros((size, size))
            # The matrix must not grow much between two turns of one weight's ridge.
            self._scalars[_FORGET] = min(self._scalars[_FORGET] * spacing, 8 / size, 0.5)
        return _rls(primary, reference, index % spacing, self.lines, self.weights, self._scalars, self.inverse)
