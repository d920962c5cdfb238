"""Rounding to 8 bits in training, so that onnxruntime can run a network in integers.

All activations have one step, to which the weights adapt. Gradients pass through the rounding.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

STEP = 1 / 48  # A finer one rounds less, and clips more.
# Weights have 7 bits: without VNNI, a processor sums two products in 16.
LARGEST_WEIGHT = 63


def rounded(values: Tensor, rectified: bool = False) -> Tensor:
    """Return `values` in 8 bits."""
    zero = 0 if rectified else 128
    if torch.onnx.is_in_onnx_export():
        return torch.fake_quantize_per_tensor_affine(values, STEP, zero, 0, 255)
    values = functional.hardtanh(values, -zero * STEP, (255 - zero) * STEP)
    values.data.mul_(1 / STEP).round_().mul_(STEP)
    return values


def convolve(layer: Any, values: Tensor, order: Tensor | None = None) -> Tensor:
    """Apply a convolution with its weights rounded, each output channel to its own step."""
    weight, bias = (each if order is None else each[order] for each in (layer.weight, layer.bias))
    steps = weight.detach().abs().amax((1, 2, 3), keepdim=True) / LARGEST_WEIGHT + 1e-9
    if torch.onnx.is_in_onnx_export():
        zeros = torch.zeros(layer.out_channels, dtype=torch.int32)
        weight = torch.fake_quantize_per_channel_affine(
            weight, steps.flatten(), zeros, 0, -128, 127
        )
    else:
        weight = weight.clone()
        weight.data.div_(steps).round_().mul_(steps)
    return functional.conv2d(values, weight, bias, layer.stride, layer.padding)


def enlarged(layer: Any, values: Tensor) -> Tensor:
    """Return the pixel shuffle of a convolution's rounded result."""
    if not torch.onnx.is_in_onnx_export():
        return functional.pixel_shuffle(rounded(convolve(layer, values)), 2)
    order = torch.arange(layer.out_channels).reshape(-1, 4).T.flatten()
    cells, width = convolve(layer, values, order), layer.out_channels // 4
    result: Tensor = _ShuffleBytes.apply(cells, width)  # type: ignore[no-untyped-call]
    return result


class _ShuffleBytes(torch.autograd.Function):
    """For export: round, and shuffle with the channels last. onnxruntime's own takes floats."""

    @staticmethod
    def forward(context: Any, cells: Tensor, width: int) -> Tensor:
        return functional.pixel_shuffle(cells, 2)  # Only its shape is used.

    @staticmethod
    def symbolic(graph: Any, cells: Any, width: int) -> Any:
        def constant(value: object, dtype: torch.dtype | None = None) -> Any:
            return graph.op("Constant", value_t=torch.tensor(value, dtype=dtype))

        def turned(levels: Any, axes: list[int], *shape: int) -> Any:
            """A zero in `shape` keeps that axis as it is."""
            return graph.op("Reshape", graph.op("Transpose", levels, perm_i=axes), constant(shape))

        coding = constant(STEP), constant(128, torch.uint8)
        levels = turned(graph.op("QuantizeLinear", cells, *coding), [0, 2, 3, 1], 0, 0, 0, 2, -1)
        levels = turned(levels, [0, 1, 3, 2, 4], 1, -1, 1, 0, 0)
        levels = graph.op("Reshape", levels, constant((1, 0, -1, width)))
        levels = graph.op("Transpose", levels, perm_i=[0, 3, 1, 2])
        return graph.op("DequantizeLinear", levels, *coding)
