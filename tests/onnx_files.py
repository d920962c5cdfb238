"""Tiny ONNX files, written field by field, as the tests do without the onnx package."""

from pathlib import Path

import numpy as np

BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]) / 16


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def message(*fields):
    """Encode (number, value) pairs as protobuf does."""
    data = b""
    for number, value in fields:
        if isinstance(value, int):
            data += varint(number << 3) + varint(value)
        else:
            body = value.encode() if isinstance(value, str) else value
            data += varint(number << 3 | 2) + varint(len(body)) + body
    return data


def node(kind, inputs, output, **attributes):
    encoded = [
        message((1, key), (20, 2), (3, value))
        if isinstance(value, int)
        else message((1, key), (20, 7), *[(8, each) for each in value])
        for key, value in attributes.items()
    ]
    return message(
        *[(1, x) for x in inputs.split()], (2, output), (4, kind), *[(5, a) for a in encoded]
    )


def write(path, nodes, inputs, weights, apart=False, **metadata):
    """Write a graph from `inputs`, whose sides are numbers or names, to the output "y"."""

    def port(name, sides):
        dims = [(1, message((1 if isinstance(side, int) else 2, side))) for side in sides or ()]
        shape = [] if sides is None else [(2, message(*dims))]
        return message((1, name), (2, message((1, message((1, 1), *shape)))))

    def tensor(name, values):
        values = np.asarray(values, np.float32)
        if apart and name == "w":
            Path(f"{path}.data").write_bytes(values.tobytes())
            place = message((1, "location"), (2, f"{Path(path).name}.data"))
            return message(
                *[(1, side) for side in values.shape], (2, 1), (8, name), (13, place), (14, 1)
            )
        return message(
            *[(1, side) for side in values.shape], (2, 1), (8, name), (9, values.tobytes())
        )

    graph = message(
        *[(1, each) for each in nodes],
        (2, "test"),
        *[(5, tensor(*each)) for each in weights.items()],
        *[(11, port(*each)) for each in inputs.items()],
        (12, port("y", None)),
    )
    notes = [(14, message((1, key), (2, value))) for key, value in metadata.items()]
    Path(path).write_bytes(message((1, 8), (7, graph), (8, message((2, 13))), *notes))
    return str(path)


def smoother(
    path, channels=3, size=("h", "w"), layout="nchw", output="image", ends=(0, 1), **notes
):
    """Write a binomial filter that, like a trained network, works only on values within `ends`."""
    identity = np.outer([0, 1, 0], [0, 1, 0])
    kernel = {"image": BINOMIAL, "noise": identity - BINOMIAL, "change": BINOMIAL - identity}
    span = ends[1] - ends[0]
    weights = {
        "w": np.eye(channels)[..., None, None] * kernel[output],
        "low": ends[0] + span / 50,
        "high": ends[1],
    }
    turns = ([0, 1, 2, 3],) * 2 if layout == "nchw" else ([0, 3, 1, 2], [0, 2, 3, 1])
    nodes = [
        node("Transpose", "x", "a", perm=turns[0]),
        node("Clip", "a low high", "b"),
        node("Conv", "b w", "c", pads=[1] * 4),
        node("Transpose", "c", "y", perm=turns[1]),
    ]
    sides = ("n", channels, *size) if layout == "nchw" else ("n", *size, channels)
    return write(path, nodes, {"x": sides}, weights, **notes)


def repeater(path):
    """Write a grey network that makes four pixels of each."""
    nodes = [node("Conv", "x w", "a"), node("DepthToSpace", "a", "y", blocksize=2)]
    return write(path, nodes, {"x": (1, 1, "h", "w")}, {"w": np.ones((4, 1, 1, 1))})
