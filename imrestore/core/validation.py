"""Turning what people type into typed settings, with errors that name the key and the remedy."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from imrestore.core.errors import InputError

S = TypeVar("S", bound=msgspec.Struct)

Box = str | tuple[int, ...]  # X,Y,W,H

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_PLAIN = {inspect.BoolType: "true or false", inspect.StrType: "text", inspect.NoneType: "null"}


def normal_key(key: object) -> str:
    """Return `key` in lower case, with underscores for hyphens and spaces."""
    return "_".join(str(key).lower().replace("-", " ").split())


def normal_keys(settings: object, where: str) -> dict[str, Any]:
    """Return a copy of the mapping `settings` with each key in its normal form."""
    if not isinstance(settings, Mapping):
        raise InputError(f"{where}: cannot be {_shown(settings)}; write it as 'key: value' pairs")
    normal: dict[str, Any] = {}
    for key, value in settings.items():
        if normal_key(key) in normal:
            raise InputError(f"{where}: '{key}' is given twice; keep one")
        normal[normal_key(key)] = value
    return normal


def unknown(kind: str, word: object, valid: Iterable[str]) -> str:
    """Return the message for a `word` that is not among the `valid` ones, naming the nearest."""
    from difflib import get_close_matches

    choices = list(valid)
    if not choices:
        return f"unknown {kind} '{word}'; there are none, so leave it out"
    nearest = get_close_matches(str(word).lower(), choices, 1, cutoff=0)[0]
    others = f" (valid: {', '.join(choices)})" if len(choices) > 1 else ""
    return f"unknown {kind} '{word}'; the nearest is '{nearest}'{others}"


def check_keys(settings: Iterable[str], valid: Iterable[str], where: str) -> None:
    """Raise `InputError` for the first key of `settings` that is not `valid`."""
    choices = list(valid)
    for key in settings:
        if key not in choices:
            raise InputError(f"{where}: {unknown('key', key, choices)}")


def validate(settings: object, kind: type[S], where: str) -> S:
    """Return the mapping `settings` as a `kind`; `where` opens any error message.

    Keys may be in any case, with hyphens for underscores, and numbers may be text, as ``8e-3`` is.
    """
    given = normal_keys(settings, where)
    fields = {normal_key(field.encode_name): field for field in msgspec.structs.fields(kind)}
    check_keys(given, fields, where)
    values = {}
    for key, field in fields.items():
        if key in given:
            values[field.name] = convert(given[key], field.type, f"{where}: {key}")
        elif field.required:
            raise InputError(f"{where}: {key} is missing; give {describe(field.type)}")
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def convert(value: object, kind: Any, where: str) -> Any:
    """Return one value as the annotated type `kind`; `where` names it in an error."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping | list):
        nested = _nested(value, kind, where)
        if nested is not None:
            return nested
    spellings = [value]
    if isinstance(value, str):
        word = normal_key(value)
        spellings += [word, word.replace("_", "-"), _number(value)]
    for spelling in spellings:
        try:
            converted = msgspec.convert(spelling, kind, strict=False)
        except msgspec.ValidationError:
            continue
        if not isinstance(converted, float) or math.isfinite(converted):
            return converted
    raise InputError(f"{where} cannot be {_shown(value)}; give {describe(kind)}")


def parse_box(box: Box, option: str) -> tuple[slice, slice]:
    """Return the rows and the columns of "X,Y,W,H", which counts pixels from the top left."""
    text = box if isinstance(box, str) else ",".join(map(str, box))
    found = re.fullmatch(",".join([r"\s*(\d{1,9})\s*"] * 4), text)
    x, y, width, height = map(int, found.groups()) if found else (0, 0, 0, 0)
    if not (width and height):
        raise InputError(f"`{option}` cannot be {text!r}; give X,Y,W,H in pixels, as in 40,10,8,8")
    return slice(y, y + height), slice(x, x + width)


def describe(kind: Any) -> str:
    """Return in words the values that the annotated type `kind` takes."""
    return _words(inspect.type_info(kind))


def description(kind: Any) -> str:
    """Return what the `msgspec.Meta` of the annotated type `kind` says that it is for."""
    info = inspect.type_info(kind)
    for part in (info, *getattr(info, "types", ())):
        if text := (getattr(part, "extra_json_schema", None) or {}).get("description"):
            return str(text)
    return ""


def _nested(value: Mapping[Any, Any] | list[Any], kind: Any, where: str) -> Any:
    """Validate a struct, or a sequence of them, key by key; return None for any other type."""
    for option in _options(inspect.type_info(kind)):
        if isinstance(value, Mapping) and isinstance(option, inspect.StructType):
            return validate(value, option.cls, where)
        if isinstance(value, list) and isinstance(option, inspect.CollectionType):
            item = _options(option.item_type)[0]
            if isinstance(item, inspect.StructType):
                items = [
                    validate(entry, item.cls, f"{where} {number}")
                    for number, entry in enumerate(value, 1)
                ]
                return items if isinstance(option, inspect.ListType) else tuple(items)
    return None


def _options(info: inspect.Type) -> list[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        return _options(info.type)
    if isinstance(info, inspect.UnionType):
        return [option for member in info.types for option in _options(member)]
    return [info]


def _words(info: inspect.Type) -> str:
    options = _options(info)
    if any(isinstance(option, inspect.FloatType) for option in options):
        options = [option for option in options if not isinstance(option, inspect.IntType)]
    return ", or ".join(_option_words(option) for option in options)


def _option_words(info: inspect.Type) -> str:
    if isinstance(info, inspect.IntType | inspect.FloatType):
        bounds = " and ".join(
            f"{words} {bound:.12g}"
            for name, words in _BOUNDS.items()
            if (bound := getattr(info, name)) is not None
        )
        if info.multiple_of:
            return f"a multiple of {info.multiple_of:g}, {bounds}".rstrip(", ")
        noun = "a whole number" if isinstance(info, inspect.IntType) else "a number"
        return f"{noun} {bounds}".strip()
    if isinstance(info, inspect.LiteralType):
        return "one of " + ", ".join(map(str, info.values))
    if isinstance(info, inspect.CollectionType):
        return f"a list, each item {_words(info.item_type)}"
    if isinstance(info, inspect.TupleType):
        return f"a list of {len(info.item_types)} values"
    return _PLAIN.get(type(info), "'key: value' pairs")


def _number(text: str) -> float | str:
    """Read the spellings that Python takes and JSON does not, such as ``.5`` and ``+3``."""
    try:
        return float(text)
    except ValueError:
        return text


def _shown(value: object) -> str:
    text = "empty" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
