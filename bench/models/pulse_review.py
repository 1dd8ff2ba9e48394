"""Give a pulse model its review: `python -m bench.models.pulse_review [MODEL.json]`. It needs PyTorch."""

import sys
from pathlib import Path

import numpy as np
import torch
from torch import nn

from bench.models._pulse_fitting import unscaled
from bench.models._review_lessons import Lessons, lessons
from bench.models.pulse import save
from cardiostream.operators.pulse.model import SHIPPED, Limits, PulseModel, load
from cardiostream.operators.pulse.review import (
    REVIEW_CONVOLUTIONS,
    SAMPLES,
    SPANS,
    TRACES,
    ReviewWeights,
    review,
    trace,
)

WAVE_UNITS, JOINED_UNITS = (24, 32, 48, 64, 64), 96
STEPS, BATCH = 70_000, 256
# The grounds are blurred by this share of their spread, so that the review does not lean on the first opinion.
GROUNDS_NOISE = 0.3
# For the same reason the wave must give an answer of its own, whose loss counts this much.
WAVE_ALONE_COST = 0.5
# The lowest whole log odds that none of 12,720 new simulated recordings with no pulse reached in 300 s.
TO_CONFIRM = 5.0


class Network(nn.Module):
    def __init__(self, grounds: int) -> None:
        super().__init__()
        rows, means = (TRACES, *WAVE_UNITS), len(SPANS) * WAVE_UNITS[-1]
        # Two-dimensional only because PyTorch's convolutions are then quicker.
        self.convolutions = nn.ModuleList(
            nn.Conv2d(rows[depth], rows[depth + 1], (1, width), (1, stride), bias=False)
            for depth, (width, stride) in enumerate(REVIEW_CONVOLUTIONS)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(units) for units in WAVE_UNITS)
        self.joined, self.output = nn.Linear(means + grounds, JOINED_UNITS), nn.Linear(JOINED_UNITS, 1)
        self.wave_alone = nn.Sequential(nn.Linear(means, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, traces: torch.Tensor, grounds: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The log odds, and those from the wave alone."""
        units = traces.permute(0, 2, 1)[:, :, None]
        for convolution, norm in zip(self.convolutions, self.norms, strict=True):
            units = norm(convolution(units)).relu()
        means = torch.cat([units[:, :, 0, -span:].float().mean(2) for span in SPANS], 1)
        log_odds = self.output(self.joined(torch.cat([means, grounds], 1)).relu())
        return log_odds[:, 0].float(), self.wave_alone(means)[:, 0].float()

    @torch.no_grad()
    def exported(self, mean: np.ndarray, scale: np.ndarray) -> ReviewWeights:
        """With the normalisations, and the `mean` and `scale` of the grounds, folded into the layers."""
        pairs = zip(self.convolutions, self.norms, strict=True)
        fused = [nn.utils.fuse_conv_bn_eval(convolution, norm) for convolution, norm in pairs]
        waves = [np.vstack([each.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1), each.bias]) for each in fused]
        joined, output = (np.vstack([each.weight.T, each.bias]) for each in (self.joined, self.output))
        before = (len(joined) - 1 - len(mean), 0)
        return ReviewWeights(
            *waves, unscaled(joined, np.pad(mean, before), np.pad(scale, before, constant_values=1)), output
        )


def traces_of(taught: Lessons, rows: np.ndarray) -> torch.Tensor:
    traces = np.empty((len(rows), SAMPLES, TRACES), np.float32)
    for wave, rate_bpm, own in zip(
        taught.waves[rows].astype(float), taught.rates_bpm[rows].tolist(), traces, strict=True
    ):
        trace(wave, rate_bpm, own)
    return torch.from_numpy(traces)


def fit_review(taught: Lessons, steps: int) -> ReviewWeights:
    torch.manual_seed(0)
    random, sample, losses = np.random.default_rng(0), taught.grounds[::7].astype(float), []
    mean, scale = sample.mean(axis=0).astype(np.float32), sample.std(axis=0).astype(np.float32) + 1e-3
    network, ends = Network(len(mean)).to(memory_format=torch.channels_last), taught.weights.cumsum(dtype=float)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.004, total_steps=steps, pct_start=0.05)
    for step in range(1, steps + 1):
        rows = ends.searchsorted(random.uniform(0, ends[-1], BATCH))
        grounds = torch.from_numpy((taught.grounds[rows] - mean) / scale)
        with torch.autocast("cpu", torch.bfloat16):
            answers = network(traces_of(taught, rows), grounds + GROUNDS_NOISE * torch.randn_like(grounds))
        present = torch.from_numpy(taught.present[rows]).float()
        joined, alone = (nn.functional.binary_cross_entropy_with_logits(each, present) for each in answers)
        optimiser.zero_grad()
        (joined + WAVE_ALONE_COST * alone).backward()
        optimiser.step()
        schedule.step()
        losses.append(joined.item())
        if step % 2000 == 0:
            print(f"review: loss {np.mean(losses[-2000:]):.3f}", flush=True)
    weights = network.eval().exported(mean, scale)
    ours = [review(weights, taught.waves[k].astype(float), float(taught.rates_bpm[k]), taught.grounds[k]) for k in rows]
    np.testing.assert_allclose(ours, network(traces_of(taught, rows), grounds)[0].detach(), atol=0.01)
    return weights


def with_review(model: PulseModel, weights: ReviewWeights) -> PulseModel:
    """The review now guards against noise's many chances, so the first opinion keeps the limit of its first frame."""
    old = model.limits
    limits = Limits(round(old.to_prove - old.head_start, 1), old.to_see, old.to_keep, to_confirm=TO_CONFIRM)
    return model._replace(limits=limits, review=weights)


def main(path: Path) -> None:
    model = load(path)
    save(path, with_review(model, fit_review(lessons(model), STEPS)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHIPPED)
