"""What earlier runs wrote, so that a run which resumes knows its own results and what they were.

An entry is a file in the user's cache, named by a hash of the settings and of the output's bytes.
It holds that output's figures, and no path. Nothing is left among the pictures.
"""

import hashlib
import json
import logging
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from imrestore.core.cache import cache_folder
from imrestore.reports.record import Record

KEPT_DAYS = 90  # Longer lets an older run resume, and keeps more small files.
_FIELDS = ["solver", "estimates", "iterations", "stopped", "steps", "findings", "changed"]
_FIELDS += ["metrics", "metrics_before"]


class Journal:
    """The entries of one command with one set of settings."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._settings = json.dumps(config, sort_keys=True, default=str).encode()
        # With no home, nothing can be written under the null device, and `add` says so.
        self._folder = (cache_folder() or Path(os.devnull)) / "done"
        with suppress(OSError):
            for entry in os.scandir(self._folder):
                if entry.stat().st_mtime < time.time() - KEPT_DAYS * 86400:
                    Path(entry).unlink()

    def add(self, output: BinaryIO, record: Record) -> None:
        """Note an output. Do so before it takes its name, or a kill could fall between."""
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            figures = {key: getattr(record, key) for key in _FIELDS}
            self._entry(output).write_text(json.dumps(figures, default=float))
        except OSError as error:
            logging.getLogger("imrestore").warning(
                "the cache cannot be written (%s), so `skip_existing` will not know of these "
                "results; set IMRESTORE_CACHE_DIR",
                error.strerror,
            )

    def recall(self, output: Path, record: Record) -> Record | None:
        """Return `record` with the figures of the run that wrote this file, if there was one."""
        try:
            with output.open("rb") as file:
                return replace(record, **json.loads(self._entry(file).read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def _entry(self, output: Any) -> Path:
        output.seek(0)
        digest = hashlib.file_digest(output, lambda: hashlib.sha256(self._settings))
        return self._folder / digest.hexdigest()
