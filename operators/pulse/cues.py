"""What a frame shows of a pulse at the tracked rate: cues to whether it is one, and other readings of its rate."""

import math

import numpy as np

from ...stream.kernel import REORDER, kernel
from ...stream.signal import Samples
from .frames import BENDING, FRAME_RATE_HZ, KURTOSIS, NEWEST_POWER, POWER, RISING, UNEVENNESS, Singles
from .spectra import AGE, AGREED, BEFORE, BIN_BPM, BINS, LOCAL, POOLED, SHAKE, SHAKE_SHARE, STIRRING, WHOLE, Spectra
from .waveform import WAVE, copy_wave

# How many values each group gives, in order. The last `OFFSETS` are readings of the rate less the tracked one.
CONTEXT, _SPECTRAL, _PHASE, _BEAT, _OTHER, OFFSETS = 10, 22, 8, 9, 21, 12
CUES = CONTEXT + _SPECTRAL + _PHASE + _BEAT + _OTHER + OFFSETS
# A reading further than this from the tracked rate is of something else, unless it is a count of irregular beats.
FARTHEST_BPM, FARTHEST_COUNT_BPM = 6.0, 60.0
BAND_EDGES = np.array([13, 24, 43, 80, 128, 192, 256])
# The phase of a line is read in windows of 2 s, one each second.
HOP, WINDOWS = 25, 7
_HANN = np.hanning(2 * HOP + 2)[1:-1]
# In samples: the shortest beat, the time in which a lesser rise is the dicrotic wave, and a beat's shape.
REFRACTORY, DICROTIC, SHAPE_BEFORE, SHAPE_SIZE = 5.5, 11.0, 4, 12

# Places in the memory that is kept from frame to frame.
_RATE, _PEAK, _POLARITY, _LINE_LEVEL, _LOCKED_X, _LOCKED_Y, _USUAL, _MEMORY_SIZE = (*range(7), 9)
# The usual levels follow the present ones by this share each second.
USUAL_GAIN = 0.03


@kernel(fastmath=REORDER)
def _moments(values: Samples) -> tuple[float, float]:
    """The mean and the standard deviation."""
    total = squares = 0.0
    for value in values:
        total, squares = total + value, squares + value * value
    mean = total / len(values)
    return mean, math.sqrt(max(squares / len(values) - mean * mean, 0.0))


@kernel(fastmath=REORDER)
def _mean(maps: Singles, row: int, first: int, stop: int) -> float:
    total = 0.0
    for value in maps[row, max(first, 0) : stop]:
        total += value
    return total / (stop - first)


@kernel()
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel()
def _peak_near(roots: Singles, at: int, reach: int) -> float:
    """The bin of the highest point within reach, between bins by a parabola."""
    if at + reach + 1 >= BINS:
        return float(at)
    best = at
    for k in range(at - reach, at + reach + 1):
        best = k if roots[k] > roots[best] else best
    left, peak, right = roots[best - 1] ** 2, roots[best] ** 2, roots[best + 1] ** 2
    return best + (_clip(0.5 * (left - right) / (left - 2 * peak + right), 1.0) if left + right < 2 * peak else 0.0)


@kernel(fastmath=REORDER)
def _spectral_cues(maps: Singles, place: float, cues: Samples) -> None:
    """The line and two harmonics beside their surroundings, the motion there, and the spectrum's colour."""
    for harmonic in range(3):
        k, own = min(round((harmonic + 1) * place), BINS - 9), cues[4 * harmonic :]
        left, right = _mean(maps, POOLED, k - 8, k - 4), _mean(maps, POOLED, k + 5, k + 9)
        line = maps[POOLED, k] + 0.02
        own[0], own[1] = line, math.log(line / (maps[LOCAL, k] + 0.02))
        own[2], own[3] = math.log(line / (max(left, right) + 0.02)), maps[SHAKE_SHARE, k]
    k = round(place)
    flanks = _mean(maps, SHAKE_SHARE, k - 9, k - 4) + _mean(maps, SHAKE_SHARE, k + 5, k + 10)
    cues[12], cues[13] = maps[SHAKE_SHARE, k] / (flanks + 0.05), maps[SHAKE, k]
    cues[14], cues[15] = maps[AGREED, k] / (maps[POOLED, k] + 0.02), maps[POOLED, round(place / 2)]
    for band in range(len(BAND_EDGES) - 1):
        cues[16 + band] = _mean(maps, POOLED, BAND_EDGES[band], BAND_EDGES[band + 1])


@kernel(fastmath=REORDER)
def _context_cues(
    maps: Singles, peak: float, levels: tuple[float, float, float], usual: Samples, cues: Samples
) -> None:
    """How narrow the line is, how near it lies to one of motion, and how `levels` differ from the usual ones.

    A line that fades while the noise stays as it was is gone. One that is lost in rising noise may be hidden.
    """
    k = round(peak)
    line = maps[POOLED, k] + 0.02
    for j in range(2):
        reach, at = 2 * (j + 1), (j + 1) * peak
        cues[j] = math.log((0.5 * (maps[POOLED, k - reach] + maps[POOLED, k + reach]) + 0.02) / line)
        cues[2 + j] = 0.5 * (maps[SHAKE_SHARE, k - reach] + maps[SHAKE_SHARE, k + reach])
        cues[4 + j] = math.log(abs(_peak_near(maps[SHAKE_SHARE], round(at), 3) - at) + 0.1) * maps[WHOLE, STIRRING]
    cues[6] = math.log((maps[BEFORE, k] + 0.02) / line)
    for j in range(len(levels)):
        cues[7 + j] = _clip(levels[j] - usual[j], 2.0)
        usual[j] += USUAL_GAIN * cues[7 + j]


@kernel(fastmath=REORDER)
def _demodulate(frame: Samples, rate_bpm: float, lines: Samples) -> None:
    """For each window, the real and imaginary amplitude of the line, and then of its second harmonic."""
    angle, mixed = -math.pi * rate_bpm / 30 / FRAME_RATE_HZ, np.empty((4, len(frame)))
    turn_x, turn_y, x, y = math.cos(angle), math.sin(angle), 1.0, 0.0
    for i in range(len(frame)):
        mixed[0, i], mixed[1, i] = frame[i] * x, frame[i] * y
        mixed[2, i], mixed[3, i] = frame[i] * (x * x - y * y), frame[i] * 2 * x * y
        x, y = x * turn_x - y * turn_y, x * turn_y + y * turn_x
    for window in range(WINDOWS):
        for part in range(4):
            total, values = 0.0, mixed[part, window * HOP :]
            for j in range(2 * HOP):
                total += values[j] * _HANN[j]
            lines[window, part] = total


@kernel(fastmath=REORDER)
def _phase_cues(
    frames: Samples, shares: Samples, rate_bpm: float, memory: Samples, cues: Samples, offsets: Samples
) -> None:
    """A pulse keeps its amplitude and its phase, and its harmonic keeps step with it. A line of noise does neither.

    The phase gained over the frame is also the mean rate over it, where a spectral peak favours its middle.
    """
    # `gains` has the turn of both lines from each window to the next, laid out as `lines`.
    lines, gains, sizes = np.empty((WINDOWS, 4)), np.zeros((WINDOWS, 4)), np.zeros(WINDOWS)
    locked_x, locked_y, scale = 0.0, 0.0, 1e-30
    for channel in range(len(frames)):
        share, own_x, own_y = shares[channel], 0.0, 0.0
        _demodulate(frames[channel], rate_bpm, lines)
        for j in range(WINDOWS):
            x, y, u, v = lines[j, 0], lines[j, 1], lines[j, 2], lines[j, 3]
            size = math.sqrt(x * x + y * y) + 1e-30
            own_x += (u * (x * x - y * y) + v * 2 * x * y) * share / size
            own_y += (v * (x * x - y * y) - u * 2 * x * y) * share / size
            sizes[j] += share * size
            scale += share * size * math.sqrt(u * u + v * v)
        for j in range(WINDOWS - 1):
            for k in range(0, 4, 2):
                gains[j, k] += share * (lines[j + 1, k] * lines[j, k] + lines[j + 1, k + 1] * lines[j, k + 1])
                gains[j, k + 1] += share * (lines[j + 1, k + 1] * lines[j, k] - lines[j + 1, k] * lines[j, k + 1])
        # A channel may be upside down, which turns its harmonic half round.
        sign = math.copysign(1.0, own_x * locked_x + own_y * locked_y + 1e-300)
        locked_x, locked_y = locked_x + sign * own_x, locked_y + sign * own_y
    bpm = np.empty(WINDOWS - 1)
    for harmonic in range(2):
        sum_x, sum_y, length = 0.0, 0.0, 1e-30
        for j in range(WINDOWS - 1):
            x, y = gains[j, 2 * harmonic], gains[j, 2 * harmonic + 1]
            bpm[j] = math.atan2(y, x) * 30 / math.pi / (harmonic + 1)
            sum_x, sum_y, length = sum_x + x, sum_y + y, length + math.sqrt(x * x + y * y)
        mean, spread = _moments(bpm)
        cues[2 * harmonic] = math.log(1.002 - math.hypot(sum_x, sum_y) / length)
        cues[2 * harmonic + 1] = math.log(spread + 0.3)
        offsets[3 * harmonic], offsets[3 * harmonic + 1], offsets[3 * harmonic + 2] = mean, bpm[0], bpm[-1]
    memory[_LOCKED_X] += 0.1 * (locked_x / scale - memory[_LOCKED_X])
    memory[_LOCKED_Y] += 0.1 * (locked_y / scale - memory[_LOCKED_Y])
    mean, spread = _moments(sizes)
    cues[4] = math.log(1.01 - math.hypot(locked_x, locked_y) / scale)
    cues[5] = math.hypot(memory[_LOCKED_X], memory[_LOCKED_Y])
    cues[6], cues[7] = math.log(spread / (mean + 1e-30) + 0.02), sizes[-1] / (mean + 1e-30)


@kernel(fastmath=REORDER)
def _beat_cues(frame: Samples, polarity: float, cues: Samples) -> float:
    """Even in AF, beats are alike, never crowd, and are taller after a pause. Returns their rate, or NaN."""
    slope, found, count, fell = np.zeros(len(frame)), np.empty((2, len(frame))), 0, True
    for i in range(1, len(frame) - 1):
        slope[i] = polarity * (frame[i + 1] - frame[i - 1])
    steep = 0.6 * _moments(slope)[1]
    for i in range(2, len(frame) - 2):
        left, height, right = slope[i - 1], slope[i], slope[i + 1]
        fell = fell or height < 0
        if left < height >= right and height > steep:
            since = i - found[0, count - 1] if count else math.inf
            close = count > 0 and (since < REFRACTORY or not fell)
            if close and height > found[1, count - 1]:
                count -= 1
            elif close or (since < DICROTIC and height < 0.5 * found[1, count - 1]):
                continue
            found[0, count], found[1, count] = i + 0.5 * (left - right) / (left - 2 * height + right), height
            count, fell = count + 1, False
    typical, shape, whole = np.zeros(SHAPE_SIZE), np.empty(SHAPE_SIZE), 0
    for position in found[0, :count]:
        first, part = int(position) - SHAPE_BEFORE, position % 1
        if first > 0 and first + SHAPE_SIZE + 1 < len(slope):
            energy = 1e-30
            for j in range(SHAPE_SIZE):
                shape[j] = slope[first + j] * (1 - part) + slope[first + j + 1] * part
                energy += shape[j] ** 2
            for j in range(SHAPE_SIZE):
                typical[j] += shape[j] / math.sqrt(energy)
            whole += 1
    cues[:] = 0.0
    if whole < 2 or count < 3:
        return math.nan
    intervals, heights, shortest, longest = np.empty(count - 1), found[1, 1:count], math.inf, 0.0
    for j in range(count - 1):
        intervals[j] = found[0, j + 1] - found[0, j]
        shortest, longest = min(shortest, intervals[j]), max(longest, intervals[j])
    (mean, spread), (height, height_spread) = _moments(intervals), _moments(heights)
    likeness, jitter, paired = -float(whole), 0.0, 0.0
    for value in typical:
        likeness += value * value
    for j in range(count - 1):
        jitter += abs(intervals[j] - intervals[max(j - 1, 0)]) / (mean * (count - 2))
        paired += (intervals[j] / mean - 1) * (heights[j] / height - 1) / (count - 1)
    spread, height_spread = spread / mean + 0.01, height_spread / height + 0.02
    cues[0], cues[1] = math.log(1.005 - likeness / (whole * (whole - 1))), paired / (spread * height_spread)
    cues[2], cues[3], cues[4] = math.log(spread), math.log(height_spread), math.log(jitter + 0.01)
    cues[5], cues[6] = shortest / mean, math.log(longest / mean)
    cues[7], cues[8] = math.log(shortest / REFRACTORY + 0.1), height / (steep + 1e-30)
    return float(60 * FRAME_RATE_HZ / mean)


@kernel(fastmath=REORDER)
def _correlation(frame: Samples, lag: int) -> float:
    """Of the frame's slope with itself."""
    product, energy = 0.0, 1e-30
    for i in range(lag + 2, len(frame)):
        now, before = frame[i] - frame[i - 2], frame[i - lag] - frame[i - lag - 2]
        product, energy = product + 2 * now * before, energy + now * now + before * before
    return product / energy


@kernel("void(f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8, f8, f8, f8, f8[::1], f8[::1])", fastmath=REORDER)
def _read(
    maps: Singles,
    frames: Samples,
    facts: Samples,
    shares: Samples,
    rate_bpm: float,
    certainty: float,
    foreseen: float,
    trend: float,
    memory: Samples,
    values: Samples,
) -> None:
    best, place, cues, offsets = 0, rate_bpm / BIN_BPM, values[WAVE + CONTEXT :], values[-OFFSETS:]
    for channel in range(len(shares)):
        best = channel if shares[channel] > shares[best] else best
    own, frame = facts[best], frames[best]
    peak_bpm = BIN_BPM * _peak_near(maps[POOLED], round(place), 2)
    harmonic_bpm = BIN_BPM * _peak_near(maps[POOLED], round(2 * place), 3) / 2
    loudness = 0.25 * math.log(own[POWER] + 1e-300)
    level = loudness + math.log(maps[POOLED, round(place)] + 0.02)
    levels = level, loudness, float(np.float64(maps[WHOLE, STIRRING]))
    if memory[_RATE] == 0:
        memory[_RATE], memory[_PEAK], memory[_LINE_LEVEL] = rate_bpm, peak_bpm, level
        memory[_USUAL], memory[_USUAL + 1], memory[_USUAL + 2] = levels
    memory[_POLARITY] += 0.2 * (own[RISING] - memory[_POLARITY])
    polarity = math.copysign(1.0, memory[_POLARITY])
    _context_cues(maps, peak_bpm / BIN_BPM, levels, memory[_USUAL:], values[WAVE:])
    _spectral_cues(maps, place, cues)
    _phase_cues(frames, shares, rate_bpm, memory, cues[_SPECTRAL:], offsets)
    counted_bpm = _beat_cues(frame, polarity, cues[_SPECTRAL + _PHASE : _SPECTRAL + _PHASE + _BEAT])
    counted = counted_bpm - rate_bpm if counted_bpm == counted_bpm else 0.0
    offsets[6], offsets[7], offsets[8] = peak_bpm - rate_bpm, harmonic_bpm - rate_bpm, memory[_RATE] - rate_bpm
    offsets[9], offsets[10], offsets[11] = trend, counted, _clip(counted, FARTHEST_COUNT_BPM)
    for j in range(OFFSETS - 1):
        offsets[j] = _clip(offsets[j], FARTHEST_BPM)
    others = (
        math.log(1.002 - certainty),
        _clip(foreseen, 6.0),
        math.log(rate_bpm),
        math.log(abs(rate_bpm - memory[_RATE]) + 0.3),
        math.log(abs(peak_bpm - memory[_PEAK]) + 0.2),
        math.log(abs(peak_bpm - harmonic_bpm) + 0.1),
        math.log(abs(counted) + 0.3),
        _correlation(frame, round(60 * FRAME_RATE_HZ / rate_bpm)),
        _clip(level - memory[_LINE_LEVEL], 1.5),
        math.log(own[NEWEST_POWER] / (own[POWER] + 1e-300) + 0.003),
        math.log(own[UNEVENNESS] + 0.05),
        polarity * own[RISING],
        polarity * own[BENDING],
        math.hypot(own[RISING], own[BENDING]),
        math.log(own[KURTOSIS] + 0.1),
        shares[best],
    )
    first = _SPECTRAL + _PHASE + _BEAT
    for j, value in enumerate(others):
        cues[first + j] = value
    for j in range(AGE + 1):
        cues[first + len(others) + j] = maps[WHOLE, j]
    memory[_RATE], memory[_PEAK] = rate_bpm, peak_bpm
    memory[_LINE_LEVEL] += 0.1 * (level - memory[_LINE_LEVEL])


class Cues:
    """None of the cues depends on the sensor's gain or polarity."""

    def __init__(self, spectra: Spectra) -> None:
        self._frame = spectra.maps, spectra.ppg.samples, spectra.ppg.facts, spectra.shares
        self._channels = spectra.ppg.samples, spectra.shares
        self._memory, self._values = np.zeros(_MEMORY_SIZE), np.zeros(WAVE + CUES)

    def forget(self) -> None:
        self._memory[:] = 0.0

    def read(self, track: tuple[float, float, float, float]) -> Samples:
        """The newest wave, then the frame's cues given what the tracker made of it. They hold until the next call."""
        _read(*self._frame, *track, self._memory, self._values)
        copy_wave(*self._channels, self._memory[_POLARITY], self._values)
        return self._values
