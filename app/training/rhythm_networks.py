"""Fitting the rhythm model's networks to examples, by backpropagation through time and AdamW."""

import math

import numpy as np
from numpy.typing import NDArray

from ...operators.shock.observer import FEATURE_NAMES
from ...operators.shock.rhythm_model import (
    CLASSES,
    GATE_MIDDLE,
    GATE_REACH,
    Layer,
    RhythmParameters,
    softmax,
    standardised,
)
from ...operators.wavelets.scalogram import PseudoDifferential
from .rhythm_examples import UNLABELLED, Examples

Single = NDArray[np.float32]

_FIRST, _MEMORY, _SECOND = 64, 32, 32
_EPOCHS, _FEWEST_STEPS = 4, 100
_CLIPS_A_STEP = 32
_LEARNING_RATE, _WARM_UP_SHARE = 0.005, 0.1
_WEIGHT_DECAY = 0.3
_GRADIENT_RATE, _SQUARE_RATE = 0.1, 0.01
# Features are blurred each second and shifted for a whole clip, so that no narrow region stands for one patient.
_BLUR_SD, _SHIFT_SD = 0.3, 0.2
_SPARE_NOISE_ROWS = 5000
_DIGITS = 4


def fit_networks(examples: Examples, operator: PseudoDifferential, networks: int) -> RhythmParameters:
    """An uncalibrated model of `networks` networks that differ in their seed."""
    known = examples.features[examples.kinds != UNLABELLED]
    known = known[:: len(known) // 50_000 + 1].astype(float)
    means, scales = known.mean(axis=0).round(_DIGITS), (known.std(axis=0) + 0.01).round(_DIGITS)
    standard = standardised(examples.features, means.astype(np.float32), scales.astype(np.float32))
    fitted = [_fit(examples._replace(features=standard), seed) for seed in range(networks)]
    return RhythmParameters(
        features=list(FEATURE_NAMES),
        l_exponent=operator.l_exponent,
        h_exponent=operator.h_exponent,
        means=means.tolist(),
        scales=scales.tolist(),
        networks=[[first, *rest] for first, _, *rest in fitted],
        memories=[layers[1] for layers in fitted],
    )


def _fit(examples: Examples, seed: int) -> list[Layer]:
    """The first layer, the memory's, the second and the last."""
    random, (clips, seconds, width) = np.random.default_rng(seed), examples.features.shape
    arrays: list[Single] = []
    for shape in ((width, _FIRST), (_FIRST, 2 * _MEMORY), (_FIRST + _MEMORY, _SECOND), (_SECOND, len(CLASSES))):
        arrays += [random.standard_normal(shape, np.float32) / math.sqrt(2 * shape[0]), np.zeros(shape[1], np.float32)]
    means, squares = [0 * array for array in arrays], [0 * array for array in arrays]
    steps, rows = max(_EPOCHS * clips // _CLIPS_A_STEP, _FEWEST_STEPS), seconds * _CLIPS_A_STEP
    order = np.concatenate([random.permutation(clips) for _ in range(steps * _CLIPS_A_STEP // clips + 1)])
    # Fresh noise for each step would cost more than the step.
    noise = random.standard_normal((_SPARE_NOISE_ROWS + rows, width), np.float32)
    for step in range(steps):
        batch = order[step * _CLIPS_A_STEP :][:_CLIPS_A_STEP]
        blur, shift = (noise[first:] for first in random.integers(_SPARE_NOISE_ROWS, size=2))
        features = _BLUR_SD * blur[:rows].reshape(seconds, -1, width)
        features += _SHIFT_SD * shift[:_CLIPS_A_STEP]
        features += examples.features[batch].swapaxes(0, 1)
        found = gradients(arrays, features, examples.readable[batch].T, examples.kinds[batch].T)
        rate = _LEARNING_RATE * min((step + 1) / steps / _WARM_UP_SHARE, 1 - step / steps)
        for array, gradient, mean, square in zip(arrays, found, means, squares, strict=True):
            mean += _GRADIENT_RATE * (gradient - mean)
            square += _SQUARE_RATE * (gradient * gradient + 1e-16 - square)
            array -= rate * (mean / np.sqrt(square) + _WEIGHT_DECAY * array)
    rounded = [array.astype(float).round(_DIGITS).tolist() for array in arrays]
    return [Layer(*pair) for pair in zip(rounded[::2], rounded[1::2], strict=True)]


def gradients(
    arrays: list[Single], features: Single, readable: NDArray[np.bool_], kinds: NDArray[np.int8]
) -> list[Single]:
    """Of the log loss by each layer's weights and biases, for the network that `RhythmModel` runs.

    The other arguments are [second, clip]. An unlabelled second counts as a loss of 0.
    """
    first_w, first_b, memory_w, memory_b, second_w, second_b, last_w, last_b = arrays
    inputs, alive, kinds = features.reshape(kinds.size, -1), readable[..., None], kinds.ravel()
    first = np.maximum(inputs @ first_w + first_b, 0)
    squashed = np.tanh(first @ memory_w + memory_b).reshape(*readable.shape, -1)
    opening, news = np.split(squashed, 2, axis=2)
    gate = GATE_MIDDLE + GATE_REACH * opening
    kept = (1 - gate) * alive
    memory = np.concatenate([np.zeros_like(news[:1]), gate * news * alive])
    for t in range(len(kept)):
        memory[t + 1] += kept[t] * memory[t]
    joined = np.hstack([first, memory[1:].reshape(len(first), -1)])
    second = np.maximum(joined @ second_w + second_b, 0)

    by_last = softmax(second @ last_w + last_b)
    by_last[np.arange(len(kinds)), kinds] -= 1
    by_last *= (kinds != UNLABELLED)[:, None] / np.float32(len(kinds))
    by_second = (by_last @ last_w.T) * (second > 0)
    by_first, by_memory = np.hsplit(by_second @ second_w.T, [first.shape[1]])
    by_memory = by_memory.reshape(kept.shape).copy()
    for t in range(len(kept) - 1, 0, -1):
        by_memory[t - 1] += kept[t] * by_memory[t]
    by_memory *= alive
    by_squashed = np.concatenate([by_memory * (news - memory[:-1]) * GATE_REACH, by_memory * gate], axis=2)
    by_gates = (by_squashed * (1 - squashed * squashed)).reshape(len(first), -1)
    by_first = (by_first + by_gates @ memory_w.T) * (first > 0)
    layers = ((inputs, by_first), (first, by_gates), (joined, by_second), (second, by_last))
    return [gradient for given, by_output in layers for gradient in (given.T @ by_output, by_output.sum(axis=0))]
