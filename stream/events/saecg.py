"""The signal-averaged ECG."""

from ..signal import Samples
from .base import Detail, Event


class Saecg(Event, kw_only=True, tag="saecg"):
    """Late potentials in the mean of `beats` beats: as the mean grows, and at the end of a stream.

    `late_potentials` is true when two of these hold in the filtered vector magnitude: its QRS lasts
    over 114 ms (`fqrs_ms`), its last 40 ms are under 20 uV RMS (`rms40_uv`), and it ends with over
    38 ms under 40 uV (`las40_ms`). Where it is null, `reason` says why. `noise_uv` is what averaging
    has left in that magnitude.

    The wavelet measures are of one lead and have no established limits. `morlet_late_uv2`,
    `gabor4_late_uv2` and `gabor8_late_uv2` are the mean power at 100 to 250 Hz, 75 to 100 ms after
    QRS onset. `gauss_markov_lag_ms` is how long the Gauss-Markov entropy peaks after the power has
    levelled off, and `dimension_lag_ms` after the theoretical dimension has, as the mean of crystals 3, 7
    and 8. Of the first 30 ms of the QRS, `gabor4_early_uv2` is the mean power at 40 to 60 Hz, and
    `early_dimension` the mean dimension that crystals 0 and 2 reach. The `crystal_` lists have a value
    for each of the 16 wavelet-packet bands, 31.25 Hz wide, from the lowest.
    """

    late_potentials: bool | None = None
    fqrs_ms: float | None = None
    rms40_uv: float | None = None
    las40_ms: float | None = None
    noise_uv: float | None = None
    beats: int
    reason: str | None = None
    morlet_late_uv2: float | None = None
    gabor4_late_uv2: float | None = None
    gabor8_late_uv2: float | None = None
    gabor4_early_uv2: float | None = None
    gauss_markov_lag_ms: float | None = None
    dimension_lag_ms: float | None = None
    early_dimension: float | None = None
    crystal_power_uv2: list[float] | None = None
    crystal_dimension: list[float] | None = None
    crystal_lag_ms: list[float | None] | None = None


class AveragedBeat(Detail, kw_only=True, tag="averaged_beat"):
    """What a `saecg` event of the same `t` was measured on, for drawing. All times are ms from R.

    `beat_uv` is (times, leads) and `magnitude_uv`, the filtered vector magnitude, is (times,), both
    at `time_ms`, 1 ms apart. The filtered QRS runs from `qrs_onset_ms` to `qrs_end_ms`.

    `scalograms` has "morlet", "gabor4" and "gabor8": the power of `wavelet_lead` in uV^2 as
    (frequencies, times), with the rows' frequencies under the same name in `frequencies_hz`.

    `crystals_uv` is (16, times), the wavelet-packet coefficients of the bands centred on `crystal_hz`.
    `costs` has "power", "entropy", "entropy_cost", "gauss_markov" and "dimension": each (16, times),
    accumulated from 40 ms before QRS onset.
    """

    leads: tuple[str, ...]
    time_ms: Samples
    beat_uv: Samples
    magnitude_uv: Samples
    qrs_onset_ms: float
    qrs_end_ms: float
    wavelet_lead: str
    scalograms: dict[str, Samples]
    frequencies_hz: dict[str, Samples]
    crystal_hz: Samples
    crystals_uv: Samples
    costs: dict[str, Samples]
