"""Fitting the pulse model's two networks, each by back-propagation through the seconds of whole recordings."""

import numpy as np
from scipy.special import expit, softmax

from cardiostream.operators.pulse.cues import FARTHEST_BPM, OFFSETS
from cardiostream.operators.pulse.model import PresenceWeights, TrackerWeights
from cardiostream.operators.pulse.spectra import BIN_BPM, BINS, HIGH, LOW, VIEW, WHOLE, view_places
from cardiostream.operators.pulse.tracker import LEAP_CHANCE, MOST_EVIDENCE

F4 = np.float32
TRACKER_UNITS, STEP_REACH, TRACKER_BATCH, TRACKER_SPAN = (24, 12), 8, 8, 32
# A batch has this many recordings, over the root of their seconds.
FIRST_UNITS, RECURRENT_UNITS, PRESENCE_BATCH = 48, 32, 560
# This share of spans begins with the belief on the second harmonic, to teach the way back.
MISLED_SHARE = 0.05
# An error of one beat a minute costs this much beside the log loss of presence. Those of AF, far larger, cost less.
RATE_COST, LARGE_ERROR_BPM = 0.3, 1.5
# Most noise is soon told from a pulse. A recording of it is drawn this often, plus as much as it last deceived.
EASY_NOISE_CHANCE, HARD_NOISE_CHANCE = 0.5, 3.0
# Cues are blurred by this share of their spread, so that no answer hangs on a fine point of the simulation.
CUE_NOISE = 0.18


class Adam:
    """With decoupled weight decay, clipped gradients, and a step that falls to zero along a cosine."""

    def __init__(self, weights, steps, rate, decay):
        self.weights, self.steps, self.rate, self.decay, self.count = weights, steps, rate, decay, 0
        self.moments = {name: np.zeros((2, *value.shape), F4) for name, value in weights.items()}

    def step(self, gradients):
        self.count += 1
        rate = self.rate * min(self.count / 30, 0.5 + 0.5 * np.cos(np.pi * self.count / self.steps))
        scale = 1 / max(np.sqrt(sum(np.sum(each**2) for each in gradients.values())), 1)
        for name, gradient in gradients.items():
            mean, square = self.moments[name]
            mean += 0.1 * (scale * gradient - mean)
            square += max(0.01, 1 / self.count) * ((scale * gradient) ** 2 - square)
            decay = 0 if name in ("turns", "steps") else self.decay
            self.weights[name] -= rate * (mean / (np.sqrt(square) + 1e-8) + decay * self.weights[name])


def _initial(random, inputs, units, gain=1.0):
    """A row for each input, and one of biases."""
    return np.vstack([random.normal(0, gain / np.sqrt(inputs), (inputs, units)), np.zeros(units)]).astype(F4)


def _unscaled(layer, mean, scale):
    """The same layer for inputs that are not standardised."""
    weights = layer[:-1] / scale[:, None]
    return np.vstack([weights, layer[-1] - mean @ weights]).astype(F4)


def tracker_gradients(weights, inputs, targets, belief):
    """For `inputs` of (seconds, recordings, view, bins): the cross entropy, its gradients, and the last belief."""
    first, second, last = weights["first"], weights["second"], weights["last"]
    one = np.maximum(first[:-1].T @ inputs + first[-1, :, None], 0)
    two = np.maximum(second[:-1].T @ one + second[-1, :, None], 0)
    evidence = last @ two
    likelihood = np.exp(np.maximum(evidence - evidence.max(axis=-1, keepdims=True), -MOST_EVIDENCE))
    turns, steps = softmax(weights["turns"], 1), softmax(weights["steps"], 1)
    offsets = np.arange(HIGH - LOW) - np.arange(HIGH - LOW)[:, None]
    moves = np.where(abs(offsets) <= STEP_REACH, steps[:, np.clip(offsets + STEP_REACH, 0, 2 * STEP_REACH)], F4(0))
    beliefs, turned, priors = [belief], [], []
    for now in likelihood:
        turned.append(np.tensordot(turns.T, beliefs[-1], 1))
        priors.append(turned[-1] @ moves + F4(LEAP_CHANCE / belief[:, 0].size))
        beliefs.append(priors[-1] * now / (priors[-1] * now).sum(axis=(0, 2), keepdims=True))
    beliefs, turned = np.array(beliefs), np.array(turned)
    rates, count = beliefs[1:].sum(axis=1), targets[..., 0].size
    to_belief, to_evidence, to_prior, to_turned = 0, *map(np.empty_like, (evidence, turned, turned))
    for t in reversed(range(len(inputs))):
        to_log = (to_belief - targets[t] / rates[t] / count) * beliefs[t + 1]
        to_log -= beliefs[t + 1] * to_log.sum(axis=(0, 2), keepdims=True)
        to_evidence[t], to_prior[t] = to_log.sum(axis=0), to_log / priors[t]
        to_turned[t] = to_prior[t] @ moves.transpose(0, 2, 1)
        to_belief = np.tensordot(turns, to_turned[t], 1)
    to_moves = np.einsum("tdbi,tdbj->dij", turned, to_prior, optimize=True)
    to_steps = np.array([np.trace(to_moves, k, 1, 2) for k in range(-STEP_REACH, STEP_REACH + 1)]).T
    to_turns = np.einsum("tibk,tjbk->ij", beliefs[:-1], to_turned, optimize=True)
    to_two = last[:, None] * to_evidence[:, :, None] * (two > 0)
    to_one = second[:-1] @ to_two * (one > 0)
    gradients = {
        name: np.vstack([(below @ above.swapaxes(2, 3)).sum(axis=(0, 1)), np.einsum("tbuk->u", above)])
        for name, below, above in (("first", inputs, to_one), ("second", one, to_two))
    }
    gradients["last"] = (two @ to_evidence[..., None]).sum(axis=(0, 1, 3))
    for name, chances, to in (("turns", turns, to_turns), ("steps", steps, to_steps)):
        gradients[name] = chances * (to - (to * chances).sum(axis=1, keepdims=True))
    return -np.sum(targets * np.log(rates)) / count, gradients, beliefs[-1]


def _mislead(belief, bpm, random):
    for row in np.flatnonzero(random.random(len(bpm)) < MISLED_SHARE):
        wrong = 2 * bpm[row] / BIN_BPM
        if wrong < HIGH:
            belief[:, row] = 0
            belief[1, row, int(wrong) - LOW] = 1


def fit_tracker(maps, bpm, irregular, epochs, random) -> TrackerWeights:
    """`maps` is (recordings, seconds, places), and is overwritten. `bpm` is NaN where it is not known."""
    places = view_places(LOW, HIGH).astype(np.intp)
    # All inputs from one row share their scale, so the maps are standardised before they are spread out.
    sample, rows = maps[:, ::16].reshape(-1, WHOLE + 1, BINS + 1), np.zeros((2, WHOLE + 1, BINS + 1), F4)
    for row, measure in zip(rows, (np.mean, np.std), strict=True):
        row[:], row[WHOLE] = measure(sample[..., LOW:HIGH], axis=(0, 2))[:, None], measure(sample[:, WHOLE], axis=0)
    mean, scale = rows[0].ravel(), rows[1].ravel() + 0.01
    maps -= mean
    maps /= scale
    change = np.arange(-STEP_REACH, STEP_REACH + 1) - np.array([[-0.5], [0], [0.5]])
    weights = {
        "first": _initial(random, len(VIEW), TRACKER_UNITS[0]),
        "second": _initial(random, *TRACKER_UNITS),
        "last": random.normal(0, 0.1, TRACKER_UNITS[1]).astype(F4),
        "turns": 3 * np.eye(3, dtype=F4),
        "steps": (-3 * np.log1p(change**2 / 2)).astype(F4),
    }
    batches = len(maps) // TRACKER_BATCH
    adam = Adam(weights, epochs * batches * (maps.shape[1] // TRACKER_SPAN), 0.008, 0.01)
    for _ in range(epochs):
        losses = []
        for batch in random.permutation(len(maps))[: batches * TRACKER_BATCH].reshape(batches, -1):
            belief = np.full((3, TRACKER_BATCH, HIGH - LOW), 1 / (3 * (HIGH - LOW)), F4)
            misses = np.arange(LOW, HIGH) - bpm[batch].T[..., None] / BIN_BPM
            targets = np.nan_to_num(softmax(-0.5 * (misses / np.where(irregular[batch], 2, 0.6)[:, None]) ** 2, 2))
            targets = np.where(targets > 1e-6, targets, 0).astype(F4)
            for start in range(0, maps.shape[1], TRACKER_SPAN):
                span = slice(start, start + TRACKER_SPAN)
                _mislead(belief, bpm[batch, start], random)
                inputs = maps[batch, span].swapaxes(0, 1).take(places, axis=2)
                loss, gradients, belief = tracker_gradients(weights, inputs, targets[span], belief)
                adam.step(gradients)
                losses.append(loss)
        print(f"tracker: loss {np.mean(losses):.3f}", flush=True)
    first = _unscaled(weights["first"], mean[places[:, 0]], scale[places[:, 0]])
    chances = (softmax(weights[name], 1) for name in ("turns", "steps"))
    return TrackerWeights(first.T.copy(), weights["second"].T.copy(), weights["last"], *chances)


def _through(values, layer):
    return (values.reshape(-1, values.shape[-1]) @ layer[:-1] + layer[-1]).reshape(*values.shape[:-1], -1)


def _back(gradient, layer):
    return (gradient.reshape(-1, gradient.shape[-1]) @ layer[:-1].T).reshape(*gradient.shape[:-1], -1)


def _of_layer(values, gradient):
    values, gradient = (each.reshape(-1, each.shape[-1]) for each in (values, gradient))
    return np.vstack([values.T @ gradient, gradient.sum(axis=0)])


def presence_gradients(weights, cues, offsets, present, misses):
    """For `cues` of (seconds, recordings, cues): the log odds, the rate errors and the gradients. NaN is no target."""
    n, layer = RECURRENT_UNITS, np.maximum(_through(cues, weights["first"]), 0)
    units, kept = [np.zeros((cues.shape[1], n), F4)], []
    for new in _through(layer, weights["from_first"]):
        old = _through(units[-1], weights["from_units"])
        gates = 0.5 + 0.5 * np.tanh(0.5 * (new[:, : 2 * n] + old[:, : 2 * n]))
        heed, keep = gates[:, :n], gates[:, n:]
        candidate = np.tanh(new[:, 2 * n :] + heed * old[:, 2 * n :])
        units.append(candidate + keep * (units[-1] - candidate))
        kept.append((heed, keep, candidate, old[:, 2 * n :]))
    units = np.array(units)
    state = np.concatenate([units[1:], layer], axis=2)
    answers = _through(state, weights["outputs"])
    near, counted = np.sum(answers[..., 1:-1] * offsets[..., :-1], axis=2), expit(answers[..., -1])
    errors = np.nan_to_num(np.clip(near, -FARTHEST_BPM, FARTHEST_BPM) + counted * offsets[..., -1] - misses)
    to_rate = RATE_COST * (np.clip(errors / 0.3, -1, 1) / (1 + abs(errors) / LARGE_ERROR_BPM))[..., None] * offsets
    to_rate[..., :-1] *= ((abs(near) < FARTHEST_BPM) | (near * errors > 0))[..., None]
    to_rate[..., -1] *= counted * (1 - counted)
    to_answers = np.dstack([np.nan_to_num(expit(answers[..., 0]) - present), to_rate]) / present.size
    to_state = _back(to_answers, weights["outputs"])
    to_units, (to_new, to_old) = 0, np.empty((2, *cues.shape[:2], 3 * n), F4)
    for t, (heed, keep, candidate, old) in reversed(list(enumerate(kept))):
        to_units = to_units + to_state[t, :, :n]
        to_new[t, :, 2 * n :] = to_sum = to_units * (1 - keep) * (1 - candidate**2)
        to_new[t, :, :n] = to_sum * old * heed * (1 - heed)
        to_new[t, :, n : 2 * n] = to_units * (units[t] - candidate) * keep * (1 - keep)
        to_old[t] = to_new[t]
        to_old[t, :, 2 * n :] *= heed
        to_units = to_units * keep + _back(to_old[t], weights["from_units"])
    to_layer = (to_state[..., n:] + _back(to_new, weights["from_first"])) * (layer > 0)
    layers = (cues, to_layer), (layer, to_new), (units[:-1], to_old), (state, to_answers)
    gradients = {name: _of_layer(*pair) for name, pair in zip(PresenceWeights._fields, layers, strict=True)}
    return answers[..., 0], errors, gradients


def fit_presence(sets, steps, random) -> PresenceWeights:
    """Each set has recordings of one length: their cues, labels, and true rates less the tracked ones."""
    mean, scale = (measure(sets[0][0][:, ::4], axis=(0, 1), dtype=float).astype(F4) for measure in (np.mean, np.std))
    weights = {
        "first": _initial(random, len(mean), FIRST_UNITS),
        "from_first": _initial(random, FIRST_UNITS, 3 * RECURRENT_UNITS),
        "from_units": _initial(random, RECURRENT_UNITS, 3 * RECURRENT_UNITS),
        "outputs": _initial(random, RECURRENT_UNITS + FIRST_UNITS, 1 + OFFSETS, 0.01),
    }
    weights["outputs"][-1, -1] = -2
    weights["from_first"][-1, RECURRENT_UNITS : 2 * RECURRENT_UNITS] = np.linspace(0, 3, RECURRENT_UNITS)
    adam, blur = Adam(weights, steps, 0.005, 0.12), CUE_NOISE * random.standard_normal(1 << 22, F4)
    chances, losses = [np.ones(len(cues)) for cues, _, _ in sets], []
    for step in range(1, steps + 1):
        found = []
        for tables, chance in zip(sets, chances, strict=True):
            count = round(PRESENCE_BATCH / tables[0].shape[1] ** 0.5)
            part = random.choice(len(chance), count, p=chance / chance.sum())
            cues, present, misses = (np.ascontiguousarray(table[part].swapaxes(0, 1)) for table in tables)
            blurred = (cues - mean) / scale + blur[random.integers(1 << 21) :][: cues.size].reshape(cues.shape)
            odds, errors, gradients = presence_gradients(weights, blurred, cues[..., -OFFSETS:], present, misses)
            deceived = EASY_NOISE_CHANCE + HARD_NOISE_CHANCE * expit(odds.max(axis=0))
            chance[part] = np.where((present == 1).any(axis=0), 1, deceived)
            found.append(gradients)
            losses.append([np.nanmean(abs(expit(odds) - present)), np.median(abs(errors[errors != 0]))])
        adam.step({name: np.mean([gradients[name] for gradients in found], axis=0) for name in weights})
        if step % 200 == 0:
            print("presence: errors of probability and of rate", np.mean(losses[-400:], axis=0).round(3), flush=True)
    return PresenceWeights(**weights | {"first": _unscaled(weights["first"], mean, scale)})
