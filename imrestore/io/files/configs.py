"""YAML as plain data: mappings with text keys, lists, text, numbers, booleans and None."""

import re
from pathlib import Path
from typing import Any

import yaml

from imrestore.core.errors import InputError
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.files.reading import UNREADABLE, decode_text, decoding, read_bytes

_TAG = "tag:yaml.org,2002:"
_SCALARS = frozenset(("str", "null", "bool", "int", "float", "timestamp", "value"))
# As in YAML 1.2. By PyYAML's rules 1e-4 is text, 010 is eight and 1:30 is ninety.
_INTEGER = re.compile(r"[-+]?\d+(_\d+)*")
_REAL = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CURLY_QUOTES = re.compile("\u201c(.*)\u201d|\u2018(.*)\u2019")
_INDENT = re.compile(r"[ \t]*(?=[^\s#])")


def read_config(path: Path, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """Return the mapping in a YAML or JSON file; an empty file is an empty mapping."""
    data = read_bytes(path, limits.config_bytes + 1)
    with decoding(str(path), "YAML"):
        limits.check("config_bytes", len(data))
        config = _load(_without_tabs(decode_text(data)), limits)
        if not isinstance(config, dict | None):
            raise InputError("is not a mapping; write lines of `key: value`, with the space")
    return config or {}


def parse_value(text: str, limits: Limits = DEFAULT_LIMITS) -> Any:
    """Return what a value typed on the command line would mean in a config."""
    if text.lstrip().startswith("#"):  # A colour, not a comment.
        return text
    with decoding(repr(text), "YAML"):
        return _load(text, limits)


def _without_tabs(text: str) -> str:
    """YAML forbids tabs, but they are unambiguous unless other lines are indented by spaces."""
    indents = [
        (number, found[0][0])
        for number, line in enumerate(text.split("\n"), 1)
        if (found := _INDENT.match(line)) and found[0]
    ]
    odd = [number for number, first in indents if first != indents[0][1]]
    if odd and not text.lstrip().startswith("{"):
        raise InputError(f"line {odd[0]}: indented by both tabs and spaces; use spaces only")
    return text.replace("\t", "  ")


class _Loader(yaml.SafeLoader):
    """Composes the document, refusing deep nesting before it can exhaust the stack."""

    def __init__(self, text: str, limits: Limits) -> None:
        super().__init__(text)
        self.source, self.limits = text, limits
        self.depth = self.values = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        self.depth += 1
        self.limits.check("config_depth", self.depth)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def plain(self, node: yaml.Node, depth: int = 1) -> Any:
        """Return the node's data. Aliases are copied, and counted each time."""
        self.values += 1
        self.limits.check("config_values", self.values)
        self.limits.check("config_depth", depth)
        kind = node.tag.removeprefix(_TAG)
        if isinstance(node, yaml.ScalarNode) and kind in _SCALARS:
            return self._scalar(node, kind)
        if isinstance(node, yaml.SequenceNode) and kind == "seq":
            return [self.plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode) and kind == "map":
            return self._mapping(node, depth)
        raise _error(node, f"the tag {node.tag.replace(_TAG, '!!')} is not allowed; remove it")

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _error(key, "a key must be text; put it in quotes")
            data = self.plain(value, depth + 1)
            if key.tag == _TAG + "merge":
                for source in data if isinstance(data, list) else [data]:
                    if not isinstance(source, dict):
                        raise _error(key, "<< merges mappings only; give it one")
                    merged = source | merged
            elif (name := _text(key)) in own:
                raise _error(key, f"the key {name!r} appears twice; keep one")
            else:
                own[name] = data
        return merged | own

    def _scalar(self, node: yaml.ScalarNode, kind: str) -> Any:
        text = _text(node)
        is_tagged = self.source[node.start_mark.index : node.end_mark.index].startswith("!")
        if kind == "str" and (node.style or is_tagged):
            return text
        number = text.replace("\N{MINUS SIGN}", "-")
        if _INTEGER.fullmatch(number):
            return int(number)
        if _REAL.fullmatch(number):
            return float(number)
        if kind in ("null", "bool", "int", "float") and ":" not in text:
            return self.construct_object(node)
        return text


def _text(node: yaml.ScalarNode) -> str:
    if UNREADABLE in node.value:
        raise _error(node, f"{node.value!r} is not in UTF-8; save the file as UTF-8")
    quoted = None if node.style else _CURLY_QUOTES.fullmatch(node.value)
    return str(node.value[1:-1] if quoted else node.value)


def _error(node: yaml.Node, problem: str) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {problem}")


def _load(text: str, limits: Limits) -> Any:
    try:
        loader = _Loader(text, limits)
        documents = []
        while loader.check_node():
            node = loader.get_node()
            if node is not None and (data := loader.plain(node)) is not None:
                documents.append(data)
                if len(documents) > 1:
                    raise _error(node, "a second document begins; keep one")
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(
            f"line {line}: not valid YAML ({cause}); check the indentation, "
            "and put text that starts with * or holds a colon in quotes"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"line {line}: holds a control character; save it as plain text") from None
    return documents[0] if documents else None
