"""A whole run of ``metric``: check what was asked, then compare every pair."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from imrestore.compare.comparison import compare
from imrestore.compare.criteria import Criteria, as_plain, checked
from imrestore.compare.matching import STANDARD_INPUT, Match, Request, match_files, match_folders
from imrestore.compare.outputs import remove_difference, remove_orphans
from imrestore.compare.parallel import compare_each
from imrestore.compare.rules import covers, criteria_for, read_rules
from imrestore.core.progress import Progress
from imrestore.io.files.folders import is_folder, spare_inputs
from imrestore.io.files.limits import DEFAULT_LIMITS
from imrestore.io.masks import read_mask
from imrestore.reports import shell
from imrestore.reports.formats import check_report
from imrestore.reports.record import Failure, Record, Report


class Run:
    """A request that has passed every check that needs no image, and its records so far.

    `no_baseline` is the error of a first run, which still has its report.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        config, reference = request.config, request.reference
        common, self._rules = read_rules(config, request.limits) if config else (Criteria(), [])
        self._common = common.changed(checked(request.options))
        named = (path for rule in self._rules for path in rule.get("ignore_mask", ()))
        paths = sorted({*self._common.ignore_mask, *named})
        self._masks = {path: read_mask(path, request.limits) for path in paths}
        for path, pages in self._masks.items():
            if not any(page.any() for page in pages):
                request.warn(f"{path}: the ignore mask is empty; paint what is to be ignored white")
        self._are_folders = is_folder(reference) or is_folder(request.test)
        self._is_whole = self._are_folders and not (request.partial or request.only)
        self.matches = match_folders(request, paths) if self._are_folders else match_files(request)
        for number, rule in enumerate(self._rules, 1):
            if self._is_whole and not any(covers(rule, match.name) for match in self.matches):
                globs = ", ".join(rule["match"])
                request.warn(f"{config}: rule {number} ({globs}) matches no image")
        for path in request.reports:
            check_report(path)
        images = (path for match in self.matches for path in (match.reference, match.test))
        spare_inputs(
            [config, *paths, *images], [*request.reports, *(match.diff for match in self.matches)]
        )
        self.no_baseline = None
        if not (request.update or reference == STANDARD_INPUT or os.path.lexists(reference)):
            command = self._approval(*(f"--only={pattern}" for pattern in request.only))
            kind = "folder" if self._are_folders else "file"
            self.no_baseline = f"{reference}: no such {kind}; check the path"
            self.no_baseline += f", or approve this run with: {command}" if command else ""
        self._records: dict[str, Record] = {}

    def compare_all(self, advance: Callable[[str, float], None] = lambda *_: None) -> None:
        """Compare the pairs in parallel, giving `advance` each name and the share that is done."""
        # Deletions come first: where case is ignored, a renamed file's two names are one file.
        for has_test in (False, True):
            matches = [match for match in self.matches if match.has_test == has_test]
            compare_each(self._record, matches, advance, self._records)
        if self._is_whole and self._request.diff:
            current = {match.diff for match in self.matches}
            remove_orphans(self._request.diff, self._request.reference, current)

    def finished(self) -> list[Record]:
        """Return the records of the pairs that have been compared, in order."""
        return [self._records[match.name] for match in self.matches if match.name in self._records]

    def report(self) -> Report:
        """Return the report. After an interruption, each pair that was not reached is an error."""
        records = [
            self._records.get(match.name)
            or match.record(status="error", error=f"{match.test}: not reached")
            for match in self.matches
        ]
        if not self.matches:
            test, reference = self._request.test, self._request.reference
            holder = f"{test} holds no" if self._request.partial else "neither folder holds an"
            failure = Failure("empty", f"{holder} image; check the paths")
            empty = Record(input=str(test), reference=str(reference), failures=[failure])
            records.append(replace(empty, status="failed"))
        config = self._common.as_config() | {"rules": list(map(as_plain, self._rules))}
        return Report("metric", records, config, None if self._request.update else self._approval())

    def _record(self, match: Match, progress: Progress) -> Record:
        criteria = criteria_for(match.name, self._common, self._rules)
        if criteria is None:
            if match.diff:
                remove_difference(match.diff)
            return match.record(status="skipped")
        record = compare(match, criteria, self._masks, self._request, progress)
        if self.no_baseline and record.status == "failed":
            if match.is_alone:
                return replace(record, status="error", error=self.no_baseline, failures=())
            return replace(record, failures=[Failure("added", f"added: {self.no_baseline}")])
        return record

    def _approval(self, *more: str) -> str | None:
        """Return the command that makes the test images the baseline, if it can be repeated."""
        request = self._request
        if STANDARD_INPUT in (request.reference, request.test):
            return None
        words = ["--update", *["--partial"] * request.partial]
        # Without these, it would delete masks in the baseline, and judge by other gates.
        for key, given in {"config": request.config, **request.options}.items():
            for value in given if isinstance(given, list | tuple) else [given]:
                text = value.as_posix() if isinstance(value, Path) else value
                words += [f"--{key.replace('_', '-')}={text}"] * (value is not None)
        for name, limit in asdict(request.limits).items():
            words += [f"--limit={name}={limit}"] * (limit != getattr(DEFAULT_LIMITS, name))
        return shell.join(["imrestore", "metric", request.reference, request.test, *words, *more])
