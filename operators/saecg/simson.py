"""Simson's split band-pass filter, which keeps the ringing of the QRS out of the ST segment."""

import numpy as np

from ...stream.signal import Samples
from ..filters.design import butterworth
from ..filters.iir import band_pass_excerpt

ORDER = 4
# Lets the filter settle on a level and a slope before the first sample.
_RUN_IN_S = 0.06


def simson_filter(beat: Samples, split_row: int, rate_hz: float, low_hz: float, high_hz: float) -> Samples:
    """Filter (rows, leads) forwards up to `split_row`, inside the QRS, and backwards from the end down to it."""
    sections, run_in = butterworth(ORDER, rate_hz, low_hz, high_hz), round(_RUN_IN_S * rate_hz)

    def forwards(part: Samples) -> Samples:
        mirrored = 2 * part[0] - part[run_in:0:-1]
        leads = np.vstack([mirrored, part]).T
        return np.column_stack([band_pass_excerpt(sections, lead) for lead in leads])[len(mirrored) :]

    return np.vstack([forwards(beat[:split_row]), forwards(beat[split_row:][::-1])[::-1]])
