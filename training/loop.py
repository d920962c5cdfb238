"""The training loop: Muon and Adam, on a schedule that follows the clock."""

import copy
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from training.pictures import Pictures

Batch = tuple[Tensor, ...]

# Higher rates learn sooner and end noisier; both fall linearly to zero.
MUON_RATE = 5e-3
ADAM_RATE = 1e-3
# Keeps the weights, and so the effective rate, from drifting over a long run.
WEIGHT_DECAY = 0.02
WARM_UP_STEPS = 150
# What is saved is a running mean of the weights, so a run that is cut short is nearly as good.
AVERAGED_STEPS = 300
# Each report costs a validation and an export, a few seconds together.
REPORT_SECONDS = 300
VALIDATION_BATCHES = 24
# bfloat16 is three times as quick where the processor has it, and far slower where it has not.
BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What ``training/NAME.py`` calls ``RECIPE``.

    Attributes
    ----------
    network : callable
        Builds the module. Convolutions whose names start with ``head`` or ``tail`` get Adam.
    inputs : mapping
        For each argument of its ``forward``, an example shape, (1, channels, height, width).
    batch : callable
        Draws damaged crops and their truth.
    loss : callable
        Of the network on a batch.
    """

    network: Callable[[], nn.Module]
    inputs: Mapping[str, tuple[int, ...]]
    batch: Callable[[Pictures, np.random.Generator], Batch]
    loss: Callable[[nn.Module, Batch], Tensor]


def decibels(result: Tensor, truth: Tensor, floor: float) -> Tensor:
    """Return minus the mean PSNR of crops in 0-1, so that faint damage counts as much as strong.

    Errors well under `floor`, a standard deviation, stop counting.
    """
    return 10 * torch.log10((result - truth).square().mean((1, 2, 3)) + floor**2).mean()


class Muon:
    """Momentum whose update is orthogonalised (Jordan and others, 2024), for convolutions.

    PyTorch's own takes matrices only, one at a time; here equal shapes share each product.
    """

    def __init__(self, kernels: list[nn.Parameter]) -> None:
        self.groups: dict[torch.Size, list[nn.Parameter]] = {}
        for kernel in kernels:
            self.groups.setdefault(kernel.shape, []).append(kernel)
        self.momenta = {
            shape: torch.zeros(len(group), shape[0], shape[1:].numel())
            for shape, group in self.groups.items()
        }

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for shape, group in self.groups.items():
            gradients = [torch.zeros_like(k) if k.grad is None else k.grad for k in group]
            gradient = torch.stack([g.permute(0, 2, 3, 1).flatten(1) for g in gradients])
            momentum = self.momenta[shape].lerp_(gradient, 0.05)
            ahead = gradient.lerp_(momentum, 0.95)
            updates = _orthogonalise(ahead.bfloat16() if BFLOAT16 else ahead)
            for kernel, update in zip(group, updates, strict=True):
                update = update.reshape(shape[0], *shape[2:], shape[1]).permute(0, 3, 1, 2)
                kernel.mul_(1 - rate * WEIGHT_DECAY).add_(update, alpha=-rate)


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Bring the singular values near to 1 by Newton-Schulz iterations."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=3.4445)
    return matrices


def train(
    network: nn.Module,
    recipe: Recipe,
    pictures: Pictures,
    held_out: Pictures,
    *,
    seconds: float,
    rate: float,
    seed: int,
    anchor: float,
    save: Callable[[nn.Module, dict[str, float]], None],
) -> None:
    """Train for so many seconds; report and `save`, with figures, now and then and at the end.

    What is saved keeps the share `anchor` of the first weights, and so of what they did well.
    """
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    named = dict(network.named_parameters())
    hidden = [n for n, p in named.items() if p.ndim == 4 and not n.startswith(("head", "tail"))]
    muon = Muon([named.pop(name) for name in hidden])
    adam = torch.optim.Adam(named.values(), betas=(0.9, 0.99), fused=True)
    rng, fixed = np.random.default_rng([1, seed]), np.random.default_rng(0)
    validation = [recipe.batch(held_out, fixed) for _ in range(VALIDATION_BATCHES)]

    first, average = copy.deepcopy(network), copy.deepcopy(network)

    def loss(network: nn.Module, batch: Batch) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
            return recipe.loss(network, batch)

    start = time.monotonic()
    steps, drawing, due, elapsed = 0, 0.0, REPORT_SECONDS / 10, 0.0
    while elapsed < seconds:
        steps += 1
        scale = rate * min(steps / WARM_UP_STEPS, 1) * (1 - elapsed / seconds)
        drawing -= time.monotonic()
        batch = recipe.batch(pictures, rng)
        drawing += time.monotonic()
        network.zero_grad()
        loss(network, batch).backward()  # type: ignore[no-untyped-call]
        if nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            muon.step(scale * MUON_RATE)
            adam.param_groups[0]["lr"] = scale * ADAM_RATE
            adam.step()
        with torch.no_grad():
            for mean, weight in zip(average.parameters(), network.parameters(), strict=True):
                mean.lerp_(weight, max(1 / AVERAGED_STEPS, min(10 / steps, 1)))
        elapsed = time.monotonic() - start
        if elapsed >= min(due, seconds):
            due = elapsed + REPORT_SECONDS
            result = copy.deepcopy(average)
            with torch.no_grad():
                for mean, weight in zip(result.parameters(), first.parameters(), strict=True):
                    mean.lerp_(weight, anchor)
                score = np.mean([loss(result, batch).item() for batch in validation])
            figures = {"minutes": elapsed / 60, "steps": steps, "held_out_loss": float(score)}
            save(result, {key: round(value, 3) for key, value in figures.items()})
            print(
                f"{elapsed / 60:5.1f} min, {steps} steps, held-out loss {score:.3f},"
                f" {drawing / elapsed:.0%} of the time in simulation",
                flush=True,
            )
