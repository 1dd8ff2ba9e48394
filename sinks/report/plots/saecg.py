"""The figures of the signal-averaged ECG (Ishikawa et al.)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....stream.events.saecg import AveragedBeat, Saecg
from ..palette import BLUE, COLOURS, INK, RED, SOFT
from .style import label, legend, new_figure, plain

_WAVELETS = {"morlet": "Morlet", "gabor4": "Gabor 4", "gabor8": "Gabor 8"}
_COSTS = {
    "power": "Cumulative power, share of its total",
    "entropy": "Information entropy",
    "entropy_cost": "Entropy cost, share of its extreme",
    "gauss_markov": "Gauss-Markov entropy",
    "dimension": "Theoretical dimension",
}
_PAPER_CRYSTALS = (0, 2, 3, 7, 8)
_LOW_AMPLITUDE_UV = 40
_DECADES = 6


def _around_qrs(beat: AveragedBeat) -> np.ndarray:
    return (beat.time_ms >= beat.qrs_onset_ms - 40) & (beat.time_ms <= beat.qrs_end_ms + 100)


def plot_averaged_beat(result: Saecg, beat: AveragedBeat) -> Figure:
    """The mean beat, its filtered vector magnitude with the three criteria, and the three scalograms."""
    verdict = {True: "late potentials", False: "no late potentials", None: "late potentials not judged"}
    figure = new_figure(f"The mean of {result.beats} beats: {verdict[result.late_potentials]}", 6)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    leads, magnitude = top.subplots(1, 2)
    for name, samples, colour in zip(beat.leads, beat.beat_uv.T, COLOURS, strict=False):
        leads.plot(beat.time_ms, samples / 1000, color=colour, lw=1, label=plain(name))
    label(leads, "Averaged beat", "ms from R", "mV")
    legend(leads)
    _draw_magnitude(magnitude, result, beat)
    near = _around_qrs(beat)
    rows = bottom.subplots(1, len(beat.scalograms), squeeze=False)[0]
    for axes, (name, power) in zip(rows, beat.scalograms.items(), strict=True):
        decibels = 10 * np.log10(np.maximum(power[:, near] / max(power.max(), 1e-30), 10.0**-_DECADES))
        mesh = axes.pcolormesh(
            beat.time_ms[near], beat.frequencies_hz[name], decibels, cmap="magma", vmin=-10 * _DECADES, vmax=0
        )
        mesh.set_rasterized(True)
        for edge_ms in (beat.qrs_onset_ms, beat.qrs_end_ms):
            axes.axvline(edge_ms, color="white", lw=0.6, ls="--")
        label(axes, f"{_WAVELETS.get(name, name)} power, {beat.wavelet_lead}", "ms from R", "Hz")
    label(bottom.colorbar(mesh, ax=rows, pad=0.01).ax, y="dB")
    return figure


def _draw_magnitude(axes: Axes, result: Saecg, beat: AveragedBeat) -> None:
    near = _around_qrs(beat)
    times, size = beat.time_ms[near], beat.magnitude_uv[near]
    axes.plot(times, size, color=INK, lw=1)
    last = (times >= beat.qrs_end_ms - 40) & (times <= beat.qrs_end_ms)
    axes.fill_between(times[last], size[last], color=BLUE, alpha=0.3, lw=0, label="last 40 ms")
    axes.axhline(_LOW_AMPLITUDE_UV, color=RED, lw=0.6, ls="--", label=f"{_LOW_AMPLITUDE_UV} µV")
    for edge_ms in (beat.qrs_onset_ms, beat.qrs_end_ms):
        axes.axvline(edge_ms, color=SOFT, lw=0.6)
    measures = (
        ("fQRS", result.fqrs_ms, "ms (> 114)"),
        ("RMS40", result.rms40_uv, "µV (< 20)"),
        ("LAS40", result.las40_ms, "ms (> 38)"),
        ("noise", result.noise_uv, "µV"),
    )
    words = "\n".join(f"{name} {value:.3g} {unit}" for name, value, unit in measures if value is not None)
    axes.text(0.99, 0.97, words, transform=axes.transAxes, ha="right", va="top", fontsize=8, color=INK)
    label(axes, "Filtered vector magnitude", "ms from R", "µV")
    legend(axes)


def plot_crystals(beat: AveragedBeat) -> Figure:
    """The 16 wavelet-packet crystals, and each cost function of the five that the paper follows."""
    figure = new_figure(f"Wavelet-packet crystals of lead {beat.wavelet_lead}", 6.4)
    names = [name for name in _COSTS if name in beat.costs]
    panels = figure.subplot_mosaic([["crystals", name] for name in names], sharex=True)
    near = _around_qrs(beat)
    times = beat.time_ms[near]
    colours = dict(zip(_PAPER_CRYSTALS, COLOURS, strict=False))
    for n, crystal in enumerate(beat.crystals_uv[:, near]):
        scaled = 0.48 * crystal / max(abs(crystal).max(), 1e-30)
        panels["crystals"].plot(times, n + scaled, color=colours.get(n, SOFT), lw=0.8)
    panels["crystals"].set_yticks(range(len(beat.crystal_hz)), [f"{hz:.0f} Hz" for hz in beat.crystal_hz])
    label(panels["crystals"], "Each scaled to its own peak", "ms from R")
    for name in names:
        for n, colour in colours.items():
            cost = beat.costs[name][n, near]
            if "share" in _COSTS[name]:
                cost = cost / max(np.nanmax(abs(cost)), 1e-30)
            panels[name].plot(times, cost, color=colour, lw=1, label=f"{beat.crystal_hz[n]:.0f} Hz")
        label(panels[name], _COSTS[name], "ms from R" * (name == names[-1]))
    legend(panels[names[0]], loc="lower right", ncols=3)
    for axes in panels.values():
        axes.axvspan(beat.qrs_onset_ms, beat.qrs_end_ms, color=SOFT, alpha=0.08, lw=0)
    return figure
