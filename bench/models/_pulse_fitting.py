"""What the fitting of the pulse model's two networks has in common."""

import numpy as np

F4 = np.float32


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


def initial(random, inputs, units, gain=1.0):
    """A row for each input, and one of biases."""
    return np.vstack([random.normal(0, gain / np.sqrt(inputs), (inputs, units)), np.zeros(units)]).astype(F4)


def unscaled(layer, mean, scale):
    """The same layer for inputs that are not standardised."""
    weights = layer[:-1] / scale[:, None]
    return np.vstack([weights, layer[-1] - mean @ weights]).astype(F4)
