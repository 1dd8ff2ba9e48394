"""The QRS detector's loop: band energy of each lead, fused by quality, and a verdict on each peak.

Samples are averaged down to steps of about 8 ms. Once a tick (0.1 s) the leads are weighed, the
fused envelope is extended, and its peaks are judged with half a second of what follows in view.
`detect`, at the end, drives the rest.
"""

import math
from typing import Any

import numba
import numpy as np

from ...stream.kernel import kernel
from ...stream.signal import Samples
from .qrs_state import LEAD, PEAKS, RING, TICKS, TRACK

SMOOTHING_S = 0.025
# How far the envelope's peak lags the R wave.
ENVELOPE_LAG_S = 0.055
FUSION_LAG_TICKS = 2
VERDICT_LAG_TICKS = 7
FLOOR_TICKS = 10
REFRACTORY_S = 0.2
# With no beat for this long, the levels are lowered in search of smaller ones.
QUIET_S = 2.3
# The envelope of a narrow QRS of 1 mV.
ENVELOPE_PER_MV = 0.15

# A lead that is missing for more steps than this has to settle again when it returns.
BRIDGED_STEPS = 5

_MASK = RING - 1


@kernel(inline="always")
def _filter(samples: Samples, start: int, stop: int, column: int, track: Any, lead: Any) -> None:
    decimation = track.decimation
    step, filled = track.step, track.filled
    if filled:
        step, filled = step + filled // decimation, filled % decimation
    gain = track.high[0] * track.low[0] / decimation
    high_a, high_b, low_a, low_b = track.high[1], track.high[2], track.low[1], track.low[2]
    share = 1 / (1 + SMOOTHING_S * track.step_hz)
    total, held, slope, missing = lead.total, lead.held, lead.slope, lead.missing
    high1, high2, low1, low2 = lead.high1, lead.high2, lead.low1, lead.low2
    smooth1, smooth2 = lead.smooth1, lead.smooth2
    for row in range(start, stop):
        total += samples[np.uint64(row), np.uint64(column)]
        filled += 1
        if filled < decimation:
            continue
        if not abs(total) < 1e15:
            if not missing:
                lead.last_known = step
            missing += 1
            total = held
            if missing > BRIDGED_STEPS:
                lead.usable_from = step + 2 * track.tick_steps
        elif missing:
            # A lead that comes back at another level must not look like a QRS.
            if missing > BRIDGED_STEPS:
                held, lead.usable_from = total, step + 2 * track.tick_steps
            missing = 0
        # The offset keeps a flat line from decaying into slow denormal numbers.
        high = gain * (total - held - slope) + 1e-12 - high_b * high2 - high_a * high1
        slope, held = total - held, total
        low = high - low_b * low2 - low_a * low1
        band = low + 2 * low1 + low2
        high2, high1, low2, low1 = high1, high, low1, low
        smooth1 = (1 - share) * smooth1 + share * band * band
        smooth2 = (1 - share) * smooth2 + share * smooth1
        lead.wave[step & _MASK] = total
        lead.envelope[step & _MASK] = math.sqrt(np.float32(smooth2))
        step, filled, total = step + 1, 0, 0.0
    lead.total, lead.held, lead.slope, lead.missing = total, held, slope, missing
    lead.high1, lead.high2, lead.low1, lead.low2 = high1, high2, low1, low2
    lead.smooth1, lead.smooth2 = smooth1, smooth2


@kernel(inline="always")
def _highest(ring: Any, start: int, stop: int) -> float:
    highest = np.float32(0.0)
    for step in range(start, stop):
        highest = max(highest, ring[step & _MASK])
    return float(highest)


@kernel(inline="always")
def _weigh(track: Any, leads: Any) -> None:
    """Weigh each lead by the square of its QRS level over what lies between its beats."""
    millivolt = ENVELOPE_PER_MV * track.unit_mv
    quiet_s = (track.step - track.last_step) / track.step_hz
    total = 0.0
    for column in range(len(leads)):
        lead = leads[column]
        trough = lead.envelope[(track.step - 1) & _MASK]
        for back in range(3, track.tick_steps * 3 // 2, 2):
            trough = min(trough, lead.envelope[(track.step - back) & _MASK])
        lead.floor += (trough - lead.troughs[(track.tick - FLOOR_TICKS) & (TICKS - 1)]) / FLOOR_TICKS
        lead.troughs[track.tick & (TICKS - 1)] = trough
        newest = _highest(lead.envelope, max(track.step - track.tick_steps, lead.usable_from), track.step)
        lead.crests[track.tick & (TICKS - 1)] = newest
        if track.beats == 0:
            lead.level = max(lead.level * 0.97, newest)
        elif quiet_s > QUIET_S and lead.level > 0.5 * millivolt:
            # The level may stem from an artefact. It stops short of where P waves would pass for beats.
            lead.level *= 0.85
        lead.level = max(lead.level, 0.1 * millivolt)
        noise = 2 * lead.floor + 0.35 * lead.clutter + 0.1 * lead.level + 0.03 * millivolt
        usable = lead.usable_from <= track.step - FUSION_LAG_TICKS * track.tick_steps or lead.missing > BRIDGED_STEPS
        gone = lead.missing > FUSION_LAG_TICKS * track.tick_steps
        # A lead that has gone quiet, as a saturated one does, leaves the word to the others.
        active = min(lead.level, 1.5 * _highest(lead.crests, 0, TICKS) + 0.02 * lead.level)
        lead.weight = (active / noise) ** 2 if usable and not gone else 0.0
        total += lead.weight
    for column in range(len(leads)):
        leads[column].weight /= total + 1e-30
        leads[column].weights[track.tick & (TICKS - 1)] = leads[column].weight


@kernel(inline="always")
def _fuse(track: Any, leads: Any, start: int, stop: int) -> None:
    """Fill a span of the fused envelope, in which a usual beat is 1 high."""
    for step in range(start, stop):
        track.fused[step & _MASK] = 0.0
    for column in range(len(leads)):
        lead = leads[column]
        weight, scale = np.float32(lead.weight), np.float32(1 / lead.level)
        for step in range(start, stop):
            height = lead.envelope[step & _MASK] * scale
            # An artefact in one lead, however large, must not outvote the others.
            track.fused[step & _MASK] += weight * min(height, np.float32(1.35) + np.float32(0.1) * height)


@kernel(inline="always")
def _note_peaks(track: Any, start: int, stop: int) -> None:
    for step in range(start - 1, stop - 1):
        height = track.fused[step & _MASK]
        if height > 0.1 and track.fused[(step - 1) & _MASK] < height >= track.fused[(step + 1) & _MASK]:
            track.peak_steps[track.found_peaks % PEAKS] = step
            track.found_peaks += 1


@kernel()
def _is_beat(track: Any, leads: Any, peak: int) -> bool:
    """The verdict on a peak. Its rival is the highest peak that follows the refractory time."""
    height = track.fused[peak & _MASK]
    since_s = (peak - track.last_step) / track.step_hz
    if since_s < REFRACTORY_S:
        return False
    rival, rival_s = 0.0, 1.0
    for later in range(track.judged_peaks, track.found_peaks):
        step = track.peak_steps[later % PEAKS]
        ahead_s = (step - peak) / track.step_hz
        if ahead_s < REFRACTORY_S:
            if track.fused[step & _MASK] > height:
                return False
        elif track.fused[step & _MASK] > rival:
            rival, rival_s = track.fused[step & _MASK], ahead_s

    millivolt = ENVELOPE_PER_MV * track.unit_mv
    floor, stands_out = 0.0, False
    # Starting a run of beats takes more than going on with one.
    doubt = 0.3 if track.run >= 3 and since_s < QUIET_S else 1.0
    for column in range(len(leads)):
        lead = leads[column]
        floor += lead.weight * lead.floor / lead.level
        least = 0.08 * millivolt + lead.floor + doubt * min(4 * lead.floor, 0.3 * millivolt)
        # A lead's coming and going rings the filter.
        edge = -3 < lead.usable_from - peak < 2 * track.tick_steps or (
            lead.missing > BRIDGED_STEPS and peak > lead.last_known
        )
        stands_out |= lead.envelope[peak & _MASK] > least and not edge
    if not stands_out:
        return False

    noise = min(max(track.clutter, 1.8 * floor), 0.7)
    threshold = 0.27 + 0.5 * noise
    if since_s > 0.8 * track.rr and (rival < height or since_s + rival_s > 1.6 * track.rr):
        # A beat is due, and no better one is in view.
        threshold = 0.15 + 0.6 * noise
    if since_s < 0.36 + 0.1 * max(track.rr - 0.8, 0.0):
        # Where the last beat's T wave lies.
        threshold = max(threshold, 0.6 * min(track.last_height, 1.3))
    if rival_s < 0.33:
        # Where the rival's P wave lies.
        threshold = max(threshold, 0.6 * min(rival, 1.3))
    if rival > 0.6 and since_s + rival_s < 1.2 * track.rr:
        # It would split an interval of the usual length, as noise does and few beats do.
        threshold = max(threshold, min(0.5 + noise, 0.9 - 2.0 * track.unsteady))
    if height <= threshold:
        return False
    # A tall, late T wave passes all of that, but is rounder than a QRS.
    if since_s < 0.45 + 0.1 * track.rr and height < 0.52 * min(track.last_height, 1.3):
        return bool(_sharpness(track, leads, peak) > 0.28 * track.sharpness)
    return True


@kernel()
def _sharpness(track: Any, leads: Any, peak: int) -> float:
    """The sharpest bend of the wave under a peak, against the leads' levels."""
    total = 0.0
    for column in range(len(leads)):
        lead, bend = leads[column], 0.0
        for step in range(peak - round(0.11 * track.step_hz), peak):
            bend = max(bend, abs(_prominence(lead, step, 2)))
        total += lead.weight * bend / lead.level
    return total


@kernel()
def _locate(track: Any, leads: Any, peak: int) -> float:
    """The step of the largest deflection, between steps. Each lead's usual polarity is favoured."""
    reach = round(0.05 * track.step_hz)
    centre = peak - round(ENVELOPE_LAG_S * track.step_hz)
    best, best_step = -1.0, centre
    for step in range(centre - reach, centre + reach + 1):
        size = _deflection(leads, step, reach)
        if size > best:
            best, best_step = size, step
    before, after = _deflection(leads, best_step - 1, reach), _deflection(leads, best_step + 1, reach)
    for column in range(len(leads)):
        lead = leads[column]
        lead.polarity += 0.1 * (np.sign(_prominence(lead, best_step, reach)) - lead.polarity)
    if max(before, after) >= best:
        return float(best_step)
    before, best, after = math.sqrt(before), math.sqrt(best), math.sqrt(after)
    return float(best_step + 0.5 * (before - after) / (before - 2 * best + after))


@kernel(inline="always")
def _prominence(lead: Any, step: int, reach: int) -> float:
    sides = lead.wave[(step - reach) & _MASK] + lead.wave[(step + reach) & _MASK]
    return float(lead.wave[step & _MASK] - 0.5 * sides)


@kernel(inline="always")
def _deflection(leads: Any, step: int, reach: int) -> float:
    size = 0.0
    for column in range(len(leads)):
        lead = leads[column]
        prominence = _prominence(lead, step, reach) / lead.level
        size += lead.weight * prominence * (prominence + 0.5 * lead.polarity * abs(prominence))
    return size


@kernel()
def _learn(track: Any, leads: Any, peak: int) -> None:
    """Follow the levels of beats and of what lies between them, and the rhythm."""
    since_s = (peak - track.last_step) / track.step_hz
    start = max(track.last_step + round(0.2 * track.step_hz), peak - round(1.5 * track.step_hz))
    stop = peak - round(0.15 * track.step_hz)
    share = max(0.12, 1 / (1 + track.beats))
    for column in range(len(leads)):
        lead = leads[column]
        if lead.weight == 0:
            continue
        height = _highest(lead.envelope, peak - 3, peak + 4)
        lead.level = max(lead.level, min(height, lead.proven_level))
        lead.level += share * (min(height, 1.6 * lead.level) - lead.level)
        lead.proven_level = lead.level
        if start < stop:
            between = min(_highest(lead.envelope, start, stop), 2 * lead.level)
            lead.clutter += 0.3 * (between - lead.clutter)
    if since_s > QUIET_S:
        # The levels are back up, and this beat's T wave must be measured against them.
        _fuse(track, leads, peak, track.step - FUSION_LAG_TICKS * track.tick_steps)
    elif start < stop:
        track.clutter += 0.2 * (min(_highest(track.fused, start, stop), 0.5) - track.clutter)
    if since_s < 3:
        track.unsteady += 0.1 * (min(abs(since_s / track.rr - 1), 0.4) - track.unsteady)
        track.rr += max(0.12, 1 / (1 + track.beats)) * (min(since_s, 1.5 * track.rr) - track.rr)
    if track.fused[peak & _MASK] > 0.75:
        track.sharpness += share * (_sharpness(track, leads, peak) / track.fused[peak & _MASK] - track.sharpness)
    track.last_step, track.last_height = peak, track.fused[peak & _MASK]
    track.run = track.run + 1 if since_s < QUIET_S else 1
    track.beats += 1


@kernel(numba.i8(numba.f8[:, ::1], numba.from_dtype(TRACK)[::1], numba.from_dtype(LEAD)[::1], numba.f8[:, ::1]))
def detect(samples: Samples, tracks: Any, leads: Any, found: Samples) -> int:
    """Take in samples. Each beat fills a row of `found` with its R and the samples then seen, both in samples."""
    track = tracks[0]
    count = row = 0
    per_tick = track.tick_steps * track.decimation
    while row < len(samples):
        stop = min(len(samples), row + per_tick - track.filled)
        for column in range(len(leads)):
            _filter(samples, row, stop, column, track, leads[column])
        track.filled += stop - row
        row = stop
        if track.filled == per_tick:
            track.filled = 0
            track.step += track.tick_steps
            track.tick += 1
            _weigh(track, leads)
            fused_to = track.step - FUSION_LAG_TICKS * track.tick_steps
            _fuse(track, leads, fused_to - track.tick_steps, fused_to)
            _note_peaks(track, fused_to - track.tick_steps, fused_to)
            due = track.step - VERDICT_LAG_TICKS * track.tick_steps
            while track.judged_peaks < track.found_peaks:
                peak = track.peak_steps[track.judged_peaks % PEAKS]
                if peak >= due:
                    break
                track.judged_peaks += 1
                fused_at = peak // track.tick_steps + FUSION_LAG_TICKS + 1
                for column in range(len(leads)):
                    leads[column].weight = leads[column].weights[fused_at & (TICKS - 1)]
                if _is_beat(track, leads, peak):
                    found[count, 0] = (_locate(track, leads, peak) + 0.5) * track.decimation - 0.5
                    found[count, 1] = track.step * track.decimation
                    _learn(track, leads, peak)
                    count += 1
    return count
