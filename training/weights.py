"""A network as one ONNX file with float16 weights, from which training can also resume."""

import copy
import io
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import nn

HALF = ".half"


def export(network: nn.Module, inputs: Mapping[str, tuple[int, ...]], path: Path) -> None:
    """Write the network, for inputs of any height and width."""
    network = copy.deepcopy(network).eval()
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter takes many seconds, and writes source paths into the file.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            tuple(torch.zeros(shape) for shape in inputs.values()),
            stream,  # type: ignore[arg-type]
            input_names=list(inputs),
            dynamic_axes={name: {2: f"{name}_height", 3: f"{name}_width"} for name in inputs},
            opset_version=17,
            do_constant_folding=False,
            dynamo=False,
        )
    model = onnx.load_from_string(stream.getvalue())
    learned = dict(network.named_parameters())
    for tensor in model.graph.initializer:
        if (name := tensor.name) in learned:
            half = numpy_helper.to_array(tensor).astype(np.float16)
            tensor.CopyFrom(numpy_helper.from_array(half, name + HALF))
            widen = helper.make_node("Cast", [name + HALF], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    partial = path.with_suffix(".partial")
    partial.write_bytes(model.SerializeToString())
    partial.replace(path)


def restore(network: nn.Module, path: Path) -> None:
    """Load what `export` wrote. A network that has since grown starts by computing the same."""
    stored = {t.name: numpy_helper.to_array(t) for t in onnx.load(path).graph.initializer}
    with torch.no_grad():
        for name, parameter in network.named_parameters():
            if name + HALF not in stored:
                parameter.mul_(".second." not in name)  # A new residual block adds nothing yet.
                continue
            old = torch.from_numpy(stored[name + HALF].astype(np.float32))
            parameter[: len(old)] = 0  # Old channels do not yet listen to new ones.
            parameter[tuple(map(slice, old.shape))] = old
