"""Merging one step's settings: options beat assignments, those the config, and that the preset."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imrestore.config.arrays import read_arrays
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.validation import (
    check_keys,
    convert,
    normal_key,
    normal_keys,
    unknown,
    validate,
)
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import read_bytes
from imrestore.operators.kernels import as_kernel
from imrestore.operators.specs import (
    FILE_KEYS,
    IMAGE_KINDS,
    BlurSpec,
    DownsampleSpec,
    MaskSpec,
    Spec,
    anchored,
)
from imrestore.pipeline.step import Command, SigmaUnits, Step, volume_of
from imrestore.sensing.specs import INSTRUMENTS
from imrestore.solvers.interface import Preset, Solver
from imrestore.solvers.registry import load_solver

if TYPE_CHECKING:
    from imrestore.networks.model import ModelSpec

Assignments = Sequence[tuple[str, Any]]

_KINDS: dict[str, type[Spec]] = {
    str(spec.__struct_config__.tag): spec
    for spec in (BlurSpec, DownsampleSpec, MaskSpec, *INSTRUMENTS)
}
# The options that describe an operator, with its kind and key. The rest go to the solver.
_OPERATOR_OPTIONS = {
    "mask": ("mask", "file"),
    "invert_mask": ("mask", "invert"),
    **{
        key: ("mask", key)
        for key in ("grow", "missing", "tolerance", "detect", "sensitivity", "region")
    },
    "kernel": ("blur", "kernel"),
    "factor": ("downsample", "factor"),
    "size": ("downsample", "size"),
}
_RIVALS = {"factor": "size", "size": "factor"}
# The names, in reports, of a solver made from a network and of one that Python gave.
_MODEL, _CUSTOM = "model", "custom"
_METHODS = "solver", "model", "prior"

_log = logging.getLogger("imrestore")


def make_step(
    command: Command,
    config: Mapping[str, Any],
    assignments: Assignments,
    options: Mapping[str, Any],
    where: str,
    folder: Path,
    limits: Limits,
) -> Step:
    """Return the validated step.

    `config` is a mapping as YAML gives it, with paths relative to `folder`; `assignments` are
    those of ``--set`` or ``parameters=``; `options` are flags or keywords, None being not given.
    """
    merged = _Merger(command, where)
    merged.add_config(config, folder)
    # First, so that the assignments are known to be for this solver; and last, so that it wins.
    merged.add_options({key: options.get(key) for key in _METHODS})
    for key, value in assignments:
        merged.add_assignment(key, value)
    merged.add_options(options)
    return merged.step(limits)


class _Merger:
    """Gathers settings from the weakest source to the strongest."""

    def __init__(self, command: Command, where: str) -> None:
        self._command, self._where, self._row = command.name, where, command
        self._kinds = [kind for kind in self._row.kinds if kind in IMAGE_KINDS]
        if "instrument" in self._row.kinds:
            self._kinds += [kind for kind in _KINDS if kind not in IMAGE_KINDS]
        self._solver: str | None = None
        self._own: Solver[Any] | None = None
        self._model: dict[str, Any] = {}
        self._preset: Preset = "balanced"
        self._sigma_units: SigmaUnits = "levels"
        self._parameters: dict[str, Any] = {}
        # Given by an option, or for a solver that was then replaced: this one may lack them.
        self._optional: set[str] = set()
        self._operators: list[dict[str, Any]] = []

    def add_config(self, config: Mapping[str, Any], folder: Path) -> None:
        config = normal_keys(config, self._where)
        keys = ("command", "operator", "solver", "preset", *self._row.options)
        check_keys(config, [*keys, *["prior"] * bool(self._row.with_prior)], self._where)
        named = config.pop("command", self._command)
        if normal_key(named) != normal_key(self._command):
            raise InputError(
                f"{self._where}: is for {named}, not {self._command}; run that instead"
            )
        operators = config.pop("operator", None) or []
        for entry in operators if isinstance(operators, list) else [operators]:
            settings = normal_keys(entry, f"{self._where}: operator")
            settings["kind"] = _kind_of(settings, f"{self._where}: operator")
            self._operators.append(anchored(settings, folder))
        if isinstance(config.get("solver"), Mapping):
            parameters = normal_keys(config.pop("solver"), f"{self._where}: solver")
            config["solver"] = parameters.pop("name", None)
            self._parameters |= parameters
        if config.get("model") is not None:
            config["model"] = anchored(self._model_settings(config["model"]), folder)
        self.add_options(anchored(config, folder))

    def add_options(self, options: Mapping[str, Any]) -> None:
        given = {key: value for key, value in options.items() if value is not None}
        methods = [key for key in _METHODS if key in given]
        if methods[1:] and (given.get("solver"), methods[1:]) != (_MODEL, ["model"]):
            raise InputError(
                f"{self._where}: `{methods[0]}` and `{methods[1]}` each choose the method; keep one"
            )
        for option, value in given.items():
            where = f"{self._where}: {option}"
            if option in _METHODS:
                self._choose(option, value, where)
            elif option == "preset":
                self._preset = convert(value, Preset, where)
            elif option == "sigma_units":
                self._sigma_units = convert(value, SigmaUnits, where)
            elif option in _OPERATOR_OPTIONS:
                if option == "missing" and isinstance(value, float | np.floating):
                    value = str(value)  # NaN is no number to the validation.
                kind, key = _OPERATOR_OPTIONS[option]
                self._operator(kind)[key] = value
                if option in _RIVALS and _RIVALS[option] not in given:
                    self._operator(kind).pop(_RIVALS[option], None)
            else:
                self._parameters[option] = value
                self._optional.add(option)

    def _choose(self, option: str, value: Any, where: str) -> None:
        name, self._own = _CUSTOM, None
        if option == "model":
            name = _MODEL
            self._model |= self._model_settings(value)
        elif option == "prior":
            if not (callable(value) and self._row.with_prior):
                raise InputError(f"{where} is no function; give one, or a network as `model`")
            self._own = self._row.with_prior(value)
        elif isinstance(value, Solver):
            self._own = value
        else:
            name = convert(value, str, where).strip()
        if self._solver not in (None, name):
            self._optional.update(set(self._parameters))
        self._solver = name

    def _model_settings(self, given: object) -> dict[str, Any]:
        is_path = isinstance(given, str | os.PathLike)
        settings = normal_keys({"file": given} if is_path else given, f"{self._where}: model")
        return {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in settings.items()}

    def _load_model(self) -> "ModelSpec":
        """Make the solver, and return the model's settings with all that the file adds."""
        from imrestore.networks.model import ModelSpec, load_model

        spec = validate(self._model, ModelSpec, f"{self._where}: model")
        model = load_model(spec, read_bytes)
        make = self._row.with_model or self._row.with_prior
        self._own = make(model) if make else None
        for entry in self._operators if model.scale > 1 else ():
            if entry.get("kind") == "downsample" and "size" not in entry:
                entry.setdefault("factor", model.scale)
        return model.spec

    def add_assignment(self, path: str, value: object) -> None:
        """Take ``KEY``, ``solver.KEY``, ``model.KEY`` or ``operator.KEY``."""
        section, _, key = normal_key(path).rpartition(".")
        is_option = not section and key in ("solver", "preset", *self._row.options)
        if section == "operator":
            self._operator_with(key)[key] = value
        elif section == "model" and section in self._row.options:
            self.add_options({"model": {key: value}})
        elif (section, key) == ("solver", "name"):
            self.add_options({"solver": value})
        elif is_option and value is not None:
            self.add_options({key: value})
        elif section in ("", "solver"):
            self._parameters[key] = value
            self._optional.discard(key)
        else:
            check_keys([section], ("solver", "operator"), f"{self._where}: {path}")

    def step(self, limits: Limits) -> Step:
        if self._row.implies:
            self._operator(self._row.implies)
        given = self._take_arrays()
        has_model = self._solver == _MODEL and "model" in self._row.options
        model = self._load_model() if has_model else None
        specs = self._specs()
        arrays = read_arrays(specs, limits, given)
        if volume_of(specs, arrays) is not None:
            self._solver = self._solver or self._row.volume_solver
            if specs[1:] or not self._solver or self._solver != self._row.volume_solver:
                raise InputError(
                    f"{self._where}: the PSF has several planes, which only `deblur` takes, with "
                    "no other operator or `solver`; drop those, or save one plane alone"
                )
        name = self._solver or self._default_solver()
        fields = (self._own or load_solver(self._command, name)).parameters.__struct_fields__
        if unused := self._optional.difference(fields):
            keys = ", ".join(sorted(unused))
            _log.warning("%s: the solver %s does not use %s", self._where, name, keys)
        parameters = {key: value for key, value in self._parameters.items() if key not in unused}
        step = self._row.step(
            self._preset,
            *specs,
            solver=name,
            parameters=parameters,
            where=self._where,
            own=self._own,
        )
        return replace(step, arrays=arrays, sigma_units=self._sigma_units, model=model)

    def _default_solver(self) -> str:
        wanted = self._parameters.keys() - self._optional
        for name in self._row.solvers:
            if wanted <= set(load_solver(self._command, name).parameters.__struct_fields__):
                return name
        return self._row.solvers[0]

    def _operator(self, kind: str) -> dict[str, Any]:
        """Return the first operator of a kind, adding it in its usual place if there is none."""
        kinds = [entry.get("kind") for entry in self._operators]
        if kind in kinds:
            return self._operators[kinds.index(kind)]
        earlier = IMAGE_KINDS[: IMAGE_KINDS.index(kind)] if kind in IMAGE_KINDS else kinds
        place = sum(other in earlier for other in kinds)
        self._operators.insert(place, {"kind": kind})
        return self._operators[place]

    def _operator_with(self, key: str) -> dict[str, Any]:
        where = f"{self._where}: operator"
        if key == "kind":
            self._operators = self._operators or [{}]
            return self._operators[-1]
        for entry in self._operators:
            entry["kind"] = _kind_of(entry, where)
        kinds = [entry["kind"] for entry in self._operators]
        kinds += [kind for kind in self._kinds if kind in IMAGE_KINDS]
        owners = {field: kind for kind in kinds[::-1] for field in _KINDS[kind].__struct_fields__}
        check_keys([key], owners, where)
        return self._operator(owners[key])

    def _take_arrays(self) -> dict[str, Array]:
        """Replace by a name each array that Python gave in place of a file."""
        arrays = {}
        for entry in self._operators:
            for key in FILE_KEYS:
                # A kernel is small enough to stay in its spec, as YAML's lists do.
                if key == "kernel" and getattr(entry.get(key), "ndim", 0) == 3:
                    arrays[key], entry[key] = as_kernel(entry[key], 3), key
                elif key != "kernel" and isinstance(entry.get(key), np.ndarray):
                    name = "mask" if entry.get("kind") == "mask" else key
                    arrays[name], entry[key] = entry[key], name
                    if arrays[name].dtype.kind not in "biufc":
                        raise InputError(f"{name} is not numbers; give an array of them")
        return arrays

    def _specs(self) -> tuple[Spec, ...]:
        where = f"{self._where}: operator"
        kinds = [_kind_of(entry, where) for entry in self._operators]
        for kind in kinds:
            if kind not in self._kinds:
                remedy = f"use {', '.join(self._kinds)}" if self._kinds else "remove the operator"
                raise InputError(f"{where}: {self._command} cannot undo {kind}; {remedy}")
        for kind in kinds[:-1]:
            if kind not in ("blur", "downsample"):
                raise InputError(f"{where}: nothing can follow {kind}; put it last, and once")
        specs = tuple(
            validate(
                {k: v for k, v in entry.items() if k != "kind"}, _KINDS[kind], f"{where} {kind}"
            )
            for kind, entry in zip(kinds, self._operators, strict=True)
        )
        if BlurSpec() in specs and (len(specs) > 1 or self._row.implies != "blur"):
            raise InputError(f"{where} blur: only a lone blur can be estimated; give `kernel`")
        return specs


def _kind_of(entry: Mapping[str, Any], where: str) -> str:
    if "kind" not in entry:
        raise InputError(f"{where}: kind is missing; give one of {', '.join(_KINDS)}")
    kind = normal_key(entry["kind"]).replace("_", "-")
    if kind not in _KINDS:
        raise InputError(f"{where}: {unknown('kind', entry['kind'], _KINDS)}")
    return kind
