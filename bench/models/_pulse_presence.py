"""Fitting the test of presence, by back-propagation through the seconds of whole recordings."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from bench.models._pulse_fitting import F4, Adam, initial, unscaled
from cardiostream.operators.pulse.cues import CUES, FARTHEST_BPM, OFFSETS
from cardiostream.operators.pulse.model import PresenceWeights
from cardiostream.operators.pulse.waveform import CONVOLUTIONS, WAVE, WAVE_ROWS

WAVE_LAYERS = PresenceWeights._fields[: len(CONVOLUTIONS)]
WAVE_UNITS, FIRST_UNITS, RECURRENT_UNITS = (16, 16, 32, 32), 64, 48
# A batch has this many recordings, over the root of their seconds.
BATCH = 280
# An error of one beat a minute costs this much beside the log loss of presence. Those of AF, far larger, cost less.
RATE_COST, LARGE_ERROR_BPM = 0.2, 1.5
# Most noise is soon told from a pulse. A recording of it is drawn this often, plus as much as it last deceived.
EASY_NOISE_CHANCE, HARD_NOISE_CHANCE = 0.2, 3.0
# Cues are blurred by this share of their spread, so that no answer hangs on a fine point of the simulation.
CUE_NOISE, WAVE_NOISE = 0.18, 0.06


def _through(values, layer):
    sums = values.reshape(-1, values.shape[-1]) @ layer[:-1]
    sums += layer[-1]
    return sums.reshape(*values.shape[:-1], -1)


def _back(gradient, layer):
    return (gradient.reshape(-1, gradient.shape[-1]) @ layer[:-1].T).reshape(*gradient.shape[:-1], -1)


def _of_layer(values, gradient):
    values, gradient = (each.reshape(-1, each.shape[-1]) for each in (values, gradient))
    return np.vstack([values.T @ gradient, np.ones(len(gradient), F4) @ gradient])


def _convolved(weights, waves):
    """The last layer's mean units for each of `waves`, and a function from their gradient to the layers'."""
    units, kept = waves.reshape(-1, WAVE // WAVE_ROWS, WAVE_ROWS), []
    for name, (width, stride) in zip(WAVE_LAYERS, CONVOLUTIONS, strict=True):
        rows = units.shape[2]
        seen = sliding_window_view(units.reshape(len(units), -1), width * rows, 1)[:, :: stride * rows].copy()
        units = _through(seen, weights[name])
        kept.append((name, width, stride, seen, np.maximum(units, 0, out=units)))

    def gradients(to_mean):
        to_units, found = to_mean.reshape(len(units), 1, -1) / F4(units.shape[1]), {}
        for name, width, stride, seen, above in reversed(kept):
            to_sums = to_units * (above > 0)
            found[name] = _of_layer(seen, to_sums)
            if name != WAVE_LAYERS[0]:
                (count, positions), hops = seen.shape[:2], width // stride
                to_seen = _back(to_sums, weights[name]).reshape(count, positions, hops, -1)
                to_units = np.zeros((count, positions + hops - 1, to_seen.shape[3]), F4)
                for hop in range(hops):
                    to_units[:, hop : hop + positions] += to_seen[:, :, hop]
                to_units = to_units.reshape(count, -1, seen.shape[2] // width)
        return found

    return units.mean(axis=1).reshape(*waves.shape[:-1], -1), gradients


def _recurred(weights, layer):
    """The recurrent units after each second, and a function from their gradient to the layer's and the weights'."""
    n = len(weights["from_units"]) - 1
    units, kept = [np.zeros((layer.shape[1], n), F4)], []
    for new in _through(layer, weights["from_first"]):
        old = _through(units[-1], weights["from_units"])
        gates = 0.5 + 0.5 * np.tanh(0.5 * (new[:, : 2 * n] + old[:, : 2 * n]))
        heed, keep = gates[:, :n], gates[:, n:]
        candidate = np.tanh(new[:, 2 * n :] + heed * old[:, 2 * n :])
        units.append(candidate + keep * (units[-1] - candidate))
        kept.append((heed, keep, candidate, old[:, 2 * n :]))
    units = np.array(units)

    def gradients(to_each):
        to_units, (to_new, to_old) = 0, np.empty((2, *layer.shape[:2], 3 * n), F4)
        for t, (heed, keep, candidate, old) in reversed(list(enumerate(kept))):
            to_units = to_units + to_each[t]
            to_new[t, :, 2 * n :] = to_sum = to_units * (1 - keep) * (1 - candidate**2)
            to_new[t, :, :n] = to_sum * old * heed * (1 - heed)
            to_new[t, :, n : 2 * n] = to_units * (units[t] - candidate) * keep * (1 - keep)
            to_old[t] = to_new[t]
            to_old[t, :, 2 * n :] *= heed
            to_units = to_units * keep + _back(to_old[t], weights["from_units"])
        found = {"from_first": _of_layer(layer, to_new), "from_units": _of_layer(units[:-1], to_old)}
        return _back(to_new, weights["from_first"]), found

    return units[1:], gradients


def answers_to(weights, values):
    """For `values` of (seconds, recordings, wave and cues): the outputs, and a function from their gradient on back."""
    shapes, wave_gradients = _convolved(weights, values[..., :WAVE])
    inputs = np.concatenate([shapes, values[..., WAVE:]], axis=2)
    layer = np.maximum(_through(inputs, weights["first"]), 0)
    units, recurrent_gradients = _recurred(weights, layer)
    state, n = np.concatenate([units, layer], axis=2), units.shape[2]

    def gradients(to_answers):
        to_state = _back(to_answers, weights["outputs"])
        to_layer, found = recurrent_gradients(to_state[..., :n])
        to_layer = (to_layer + to_state[..., n:]) * (layer > 0)
        found |= {"first": _of_layer(inputs, to_layer), "outputs": _of_layer(state, to_answers)}
        return found | wave_gradients(_back(to_layer, weights["first"])[..., : shapes.shape[2]])

    return _through(state, weights["outputs"]), gradients


def _lessons(answers, offsets, present, misses):
    """The rate's errors, and the gradient of the loss by the answers. NaN is no target."""
    near, counted = np.sum(answers[..., 1:-1] * offsets[..., :-1], axis=2), expit(answers[..., -1])
    errors = np.nan_to_num(np.clip(near, -FARTHEST_BPM, FARTHEST_BPM) + counted * offsets[..., -1] - misses)
    to_rate = RATE_COST * (np.clip(errors / 0.3, -1, 1) / (1 + abs(errors) / LARGE_ERROR_BPM))[..., None] * offsets
    to_rate[..., :-1] *= ((abs(near) < FARTHEST_BPM) | (near * errors > 0))[..., None]
    to_rate[..., -1] *= counted * (1 - counted)
    return errors, np.dstack([np.nan_to_num(expit(answers[..., 0]) - present), to_rate]) / present.size


def first_weights(random):
    rows = (WAVE_ROWS, *WAVE_UNITS)
    weights = {
        name: initial(random, width * rows[depth], rows[depth + 1], 1.3)
        for depth, (name, (width, _)) in enumerate(zip(WAVE_LAYERS, CONVOLUTIONS, strict=True))
    }
    weights |= {
        "first": initial(random, WAVE_UNITS[-1] + CUES, FIRST_UNITS),
        "from_first": initial(random, FIRST_UNITS, 3 * RECURRENT_UNITS),
        "from_units": initial(random, RECURRENT_UNITS, 3 * RECURRENT_UNITS),
        "outputs": initial(random, RECURRENT_UNITS + FIRST_UNITS, 1 + OFFSETS, 0.01),
    }
    weights["outputs"][-1, -1] = -2
    weights["from_first"][-1, RECURRENT_UNITS : 2 * RECURRENT_UNITS] = np.linspace(0, 3, RECURRENT_UNITS)
    return weights


def fit_presence(sets, steps, random) -> PresenceWeights:
    """Each set has recordings of one length: their waves and cues, labels, and true rates less the tracked ones."""
    sample = sets[0][0][::8, ::4, WAVE:].astype(float)
    mean, scale = sample.mean(axis=(0, 1)).astype(F4), sample.std(axis=(0, 1)).astype(F4)
    weights, noise = first_weights(random), np.repeat(F4([WAVE_NOISE, CUE_NOISE]), [WAVE, CUES])
    adam, blur = Adam(weights, steps, 0.004, 0.08), noise * random.standard_normal((1 << 16, WAVE + CUES), F4)
    chances, losses = [np.ones(len(values)) for values, _, _ in sets], []
    for step in range(1, steps + 1):
        found = []
        for tables, chance in zip(sets, chances, strict=True):
            part = random.choice(len(chance), round(BATCH / tables[0].shape[1] ** 0.5), p=chance / chance.sum())
            values, present, misses = (np.array(table[part].swapaxes(0, 1), F4, order="C") for table in tables)
            offsets = values[..., -OFFSETS:].copy()
            values[..., WAVE:] = (values[..., WAVE:] - mean) / scale
            values += blur[random.integers(1 << 15) :][: present.size].reshape(values.shape)
            answers, gradients = answers_to(weights, values)
            errors, to_answers = _lessons(answers, offsets, present, misses)
            believed = expit(answers[..., 0])
            deceived = EASY_NOISE_CHANCE + HARD_NOISE_CHANCE * believed.max(axis=0)
            chance[part] = np.where((present == 1).any(axis=0), 1, deceived)
            found.append(gradients(to_answers))
            losses.append([np.nanmean(abs(believed - present)), np.sum(abs(errors).clip(max=3)) / (errors != 0).sum()])
        adam.step({name: np.mean([each[name] for each in found], axis=0) for name in weights})
        if step % 500 == 0:
            print("presence: errors of probability and rate", np.nanmean(losses[-1000:], axis=0).round(3), flush=True)
    shapes = WAVE_UNITS[-1]
    first = unscaled(weights["first"], np.pad(mean, (shapes, 0)), np.pad(scale, (shapes, 0), constant_values=1))
    return PresenceWeights(**weights | {"first": first})


def log_odds(weights: PresenceWeights, values):
    """For each second of each recording."""
    parts = (np.array(values[at : at + 32].swapaxes(0, 1), F4) for at in range(0, len(values), 32))
    return np.vstack([answers_to(weights._asdict(), part)[0][..., 0].T for part in parts])
