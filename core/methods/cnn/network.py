"""The U-Net, the six transforms and the losses of Monteiro et al. (2021). The only module that imports PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ...errors import ResourceError
from ...execution.executors import cores
from ...job.methods import Cnn, Loss
from ...text import tr
from .patches import INPUTS, TARGET, WEIGHT

try:
    import torch
    from torch import Tensor, nn
except ImportError:
    raise ResourceError(tr("The CNN needs PyTorch: run 'Install the engine' with the extra 'cnn'.")) from None

# All set by hand.
DROPOUT = 0.2
SHORTCUT_CHANNELS = 16
LOG_LIMITS = -25, 12  # of a standardised rate, which keep single precision finite
WARM_UP_STEPS, WARM_UP_CELLS, WARM_UP_RATE = 300, 4096, 0.05
RISING_STEPS, LAST_RATE = 5, 0.1  # of the learning rate's schedule
LONGEST_GRADIENT = 5
MOST_THREADS = 4

Transform = Callable[[Tensor], Tensor]
# Each with its inverse: none, transpose, a quarter turn each way, and the three flips.
TRANSFORMS: list[tuple[Transform, Transform]] = [
    (lambda x: x, lambda x: x),
    (lambda x: x.transpose(-2, -1), lambda x: x.transpose(-2, -1)),
    (lambda x: x.rot90(1, (-2, -1)), lambda x: x.rot90(-1, (-2, -1))),
    (lambda x: x.rot90(-1, (-2, -1)), lambda x: x.rot90(1, (-2, -1))),
    (lambda x: x.flip(-1), lambda x: x.flip(-1)),
    (lambda x: x.flip(-2), lambda x: x.flip(-2)),
    (lambda x: x.flip(-2, -1), lambda x: x.flip(-2, -1)),
]


def _convolutions(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU(), nn.Conv2d(outputs, outputs, 3, padding=1), nn.ReLU()
    )


class UNet(nn.Module):
    """Its output is the standardised rate, or its log if `exponential`."""

    def __init__(self, inputs: int, channels: int, depth: int, exponential: bool) -> None:
        super().__init__()
        widths = [channels * 2**level for level in range(depth + 1)]
        self.exponential = exponential
        self.down = nn.ModuleList(_convolutions(*pair) for pair in zip([inputs, *widths], widths[:-1]))
        self.middle = nn.Sequential(_convolutions(*widths[-2:]), nn.Dropout(DROPOUT))
        self.grow = nn.ModuleList(nn.ConvTranspose2d(2 * width, width, 2, stride=2) for width in widths[-2::-1])
        self.up = nn.ModuleList(_convolutions(2 * width, width) for width in widths[-2::-1])
        # The shortcut: each cell's own covariates reach the last layers directly.
        self.head = nn.Sequential(
            nn.Conv2d(channels + inputs, 2 * channels, 1), nn.ReLU(), nn.Conv2d(2 * channels, 1, 1)
        )
        self.direct = nn.Conv2d(inputs, 1, 1)
        self.curved = nn.Sequential(
            nn.Conv2d(inputs, SHORTCUT_CHANNELS, 1), nn.Tanh(), nn.Conv2d(SHORTCUT_CHANNELS, 1, 1)
        )
        for layer in (self.direct, self.curved[-1], self.head[-1]):
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)
        self.to("cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu")

    def forward(self, patches: Tensor) -> Tensor:
        patches = patches.contiguous(memory_format=torch.channels_last)
        features, skips = patches, []
        for block in self.down:
            skips.append(block(features))
            features = nn.functional.max_pool2d(skips[-1], 2)
        features = self.middle(features)
        for grow, block in zip(self.grow, self.up):
            features = block(torch.cat([grow(features), skips.pop()], 1))
        return self._rate(self.head(torch.cat([features, patches], 1)) + self._per_cell(patches))

    def shortcut(self, patches: Tensor) -> Tensor:
        """The prediction from each cell's own inputs alone."""
        return self._rate(self._per_cell(patches))

    def _per_cell(self, patches: Tensor) -> Tensor:
        return self.direct(patches) + self.curved(patches)

    def _rate(self, output: Tensor) -> Tensor:
        output = output[:, 0]
        return output.clamp(*LOG_LIMITS).exp() if self.exponential else output

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.direct.weight.device)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def with_arrays(self, arrays: dict[str, np.ndarray]) -> UNet:
        self.load_state_dict({name: self.tensor(array) for name, array in arrays.items()})
        return self

    def view(self, window: np.ndarray, transform: int) -> np.ndarray:
        """The prediction for one window, seen through one transform."""
        there, back = TRANSFORMS[transform % len(TRANSFORMS)]
        with torch.inference_mode():
            return back(self.eval()(there(self.tensor(window[None]))))[0].cpu().numpy()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Training is chaotic, so the thread count, which changes rounding, follows the machine and not WORKERS."""
    before = torch.get_num_threads()
    torch.set_num_threads(min(cores(), MOST_THREADS))
    try:
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(before)


def cellwise(kind: Loss, target: Tensor, predicted: Tensor, weight: Tensor, delta: float) -> Tensor:
    """Eqs. 1 to 3, and half the Poisson deviance, as means over the cells by their weight."""
    if kind == Loss.POISSON:
        loss = predicted - target + target * (target.clamp(min=1e-20).log() - predicted.clamp(min=1e-20).log())
    elif kind == Loss.HUBER:
        loss = nn.functional.huber_loss(predicted, target, reduction="none", delta=delta)
    else:
        loss = (predicted - target).abs() if kind == Loss.MAE else (predicted - target) ** 2
    mean = (loss * weight).sum() / weight.sum().clamp(min=1e-20)
    return (mean + 1e-12).sqrt() if kind == Loss.RMSE else mean


def homogeneity(predicted: Tensor, weight: Tensor) -> Tensor:
    """Eq. 5, over each patch's cells that hold anything."""
    inside = (weight > 0).float()
    count = inside.sum((1, 2), keepdim=True).clamp(min=1)
    centred = (predicted - (predicted * inside).sum((1, 2), keepdim=True) / count) * inside
    return (1 / (1 + ((centred**2).sum((1, 2), keepdim=True) / count + 1e-12).sqrt())).mean()


def total_loss(job: Cnn, kind: Loss, target: Tensor, first: Tensor, second: Tensor, weight: Tensor) -> Tensor:
    """Eq. 4: `first` is the prediction for the patches, `second` that for their transforms, turned back."""
    mean = (first + second) / 2
    loss = cellwise(kind, target, mean, weight, job.huber_delta) + job.homogeneity_weight * homogeneity(mean, weight)
    return loss + job.equivariance_weight * cellwise(kind, first, second, weight, job.huber_delta)


def warm_up(network: UNet, job: Cnn, kind: Loss, cells: np.ndarray) -> None:
    """Fit the shortcut alone to single cells (inputs, target, weight × cells). That is quick, and without it the first
    iterations would learn too coarse a copy of the start, and lose its detail for good."""
    table = network.tensor(cells[None, :, :, None])
    optimiser = torch.optim.Adam([*network.direct.parameters(), *network.curved.parameters()], WARM_UP_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0.01, WARM_UP_STEPS)
    for _ in range(WARM_UP_STEPS):
        batch = table[:, :, torch.randint(cells.shape[1], (WARM_UP_CELLS,))]
        loss = cellwise(kind, batch[:, TARGET], network.shortcut(batch[:, INPUTS]), batch[:, WEIGHT], job.huber_delta)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()


def _schedule(steps: int, step: int) -> float:
    """The learning rate's factor: it rises, stays at 1, and falls over the later half."""
    return min(1, (step + 1) / RISING_STEPS, 2 + LAST_RATE - 2 * step / steps)


def train(
    network: UNet, job: Cnn, kind: Loss, unit: float, batches: Iterator[np.ndarray], steps: int, seed: int
) -> Iterator[float]:
    """One Adam step for each batch of patches × (inputs, target, weight) × rows × columns; yields the losses.

    Rates are multiplied by `unit` before the loss is taken.
    """
    random, optimiser = np.random.default_rng(seed), torch.optim.Adam(network.parameters(), job.learning_rate)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, partial(_schedule, steps))
    network.train()
    for batch in map(network.tensor, batches):
        patches, target, weight = batch[:, INPUTS], batch[:, TARGET] * unit, batch[:, WEIGHT]
        if job.equivariance_weight:
            there, back = TRANSFORMS[random.integers(1, len(TRANSFORMS))]
            first, second = (network(torch.cat([patches, there(patches)])) * unit).chunk(2)
            second = back(second)
        else:
            there, back = TRANSFORMS[random.integers(len(TRANSFORMS))]
            first = second = back(network(there(patches))) * unit
        loss = total_loss(job, kind, target, first, second, weight)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), LONGEST_GRADIENT * unit)
        optimiser.step()
        schedule.step()
        yield loss.item()
