"""Fitting the tracker's network and steps, by back-propagation through its Bayes filter."""

import numpy as np
from scipy.special import softmax

from bench.models._pulse_fitting import F4, Adam, initial, unscaled
from cardiostream.operators.pulse.model import TrackerWeights
from cardiostream.operators.pulse.spectra import BIN_BPM, BINS, HIGH, LOW, VIEW, WHOLE, view_places
from cardiostream.operators.pulse.tracker import LEAP_CHANCE, MOST_EVIDENCE

TRACKER_UNITS, STEP_REACH, TRACKER_BATCH, TRACKER_SPAN = (32, 16), 8, 8, 32
# This share of spans begins with the belief on the second harmonic, to teach the way back.
MISLED_SHARE = 0.05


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
        "first": initial(random, len(VIEW), TRACKER_UNITS[0]),
        "second": initial(random, *TRACKER_UNITS),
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
    first = unscaled(weights["first"], mean[places[:, 0]], scale[places[:, 0]])
    chances = (softmax(weights[name], 1) for name in ("turns", "steps"))
    return TrackerWeights(first.T.copy(), weights["second"].T.copy(), weights["last"], *chances)
