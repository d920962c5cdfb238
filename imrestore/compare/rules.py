"""Which criteria apply to which path, and the config that says so."""

import json
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from imrestore.compare.criteria import TYPES, Criteria, checked
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import read_bytes

Rule = Mapping[str, Any]
"""As in a config: changes to the criteria of the paths that "match" a glob, and "skip"."""


def covers(rule: Rule, name: str) -> bool:
    """Whether the rule applies to the relative path `name`."""
    return any(matches(pattern, name) for pattern in rule["match"])


def criteria_for(name: str, common: Criteria, rules: Sequence[Rule]) -> Criteria | None:
    """Return the criteria for the relative path `name`, or None to skip it. Later rules win."""
    skip = False
    for rule in rules:
        if covers(rule, name):
            common = common.changed(rule)
            skip = skip if rule["skip"] is None else rule["skip"]
    return None if skip else common


def matches(pattern: str, name: str) -> bool:
    """Match as .gitignore does: with no slash, at any depth; a folder, with all that it holds."""
    anywhere = [] if "/" in pattern.rstrip("/") else ["**"]
    own = [part for part in pattern.split("/") if part not in ("", ".")]
    parts = name.split("/")
    # The numbers of leading parts that the pattern so far can have taken.
    reached = {0}
    for glob in (*anywhere, *own, *["*"] * pattern.endswith("/")):
        if glob == "**":
            reached = {end for start in reached for end in range(start, len(parts) + 1)}
        else:
            reached = {i + 1 for i in reached if i < len(parts) and fnmatchcase(parts[i], glob)}
    return bool(reached)


def read_rules(path: Path, limits: Limits) -> tuple[Criteria, list[Rule]]:
    """Return the top-level criteria and the rules of a config, or of a JSON report."""
    from imrestore.core.validation import check_keys, convert, normal_keys
    from imrestore.io.files.configs import read_config

    config = normal_keys(_config_of_report(path) or read_config(path, limits), str(path))
    if not config:
        raise InputError(f"{path}: is empty, so it sets no gate; write one, as in `min_ssim: 0.99`")
    check_keys(config, [*TYPES, "rules"], str(path))
    rules: list[Rule] = []
    entries = convert(config.pop("rules", None) or [], list[Any], f"{path}: rules")
    for number, entry in enumerate(entries, 1):
        where = f"{path}: rule {number}"
        given = normal_keys(entry, where)
        check_keys(given, ["match", "skip", *TYPES], where)
        patterns = convert(_listed(given.pop("match", None)), list[str], f"{where}: match")
        if not patterns or not all(patterns):
            raise InputError(f"{where}: match is missing; give a glob, such as 'charts/*.png'")
        skip = convert(given.pop("skip", None), bool | None, f"{where}: skip")
        rules.append({"match": patterns, "skip": skip, **read_changes(given, path.parent, where)})
    return Criteria().changed(read_changes(config, path.parent, str(path))), rules


def read_changes(given: Mapping[str, Any], folder: Path, where: str) -> dict[str, Any]:
    """Return the values of a config, checked; masks lie relative to `folder`."""
    from imrestore.core.validation import check_keys, convert

    check_keys(given, TYPES, where)
    changes = {}
    for key, value in given.items():
        if key in ("metrics", "ignore", "ignore_mask"):
            value = [str(item) if isinstance(item, Path) else item for item in _listed(value)]
        changes[key] = convert(value, TYPES[key], f"{where}: {key}")
        if key == "ignore_mask":
            changes[key] = [folder / name for name in changes[key]]
    try:
        return checked(changes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _config_of_report(path: Path) -> Any:
    """Return the config that repeats a JSON report, which may be far larger than a config."""
    if not path.is_file():  # A pipe can be read only once.
        return None
    try:
        report = json.loads(read_bytes(path))
        command, results = report["command"], report["results"]
        # Reports without a config have the criteria of each pair, but not the rules behind them.
        found = [report["config"]] if "config" in report else [r["parameters"] for r in results]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    if command != "metric":
        raise InputError(f"{path}: is a report of {command}; give one of metric, or a config")
    if any(config != found[0] for config in found):
        raise InputError(f"{path}: does not hold the rules of its run; give their config")
    return found[0] or {"rules": []} if found else None


def _listed(value: object) -> list[object]:
    """Let one item stand for a list of one; a list of numbers is one rectangle."""
    if not isinstance(value, list | tuple):
        return [] if value is None else [value]
    return [value] if value and all(isinstance(item, int) for item in value) else list(value)
