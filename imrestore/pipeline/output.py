"""Encoding a result, and scoring it against its reference."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import BinaryIO

import numpy as np

from imrestore.core.arrays import Bools
from imrestore.core.channels import as_stored
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.io.formats.coerce import check_fits
from imrestore.io.formats.table import BY_SUFFIX, detect
from imrestore.io.images import (
    decode_image,
    detect_suffix,
    encode_image,
    foreseen_losses,
    stream_image,
)
from imrestore.io.metadata.history import with_history
from imrestore.io.metadata.losses import Loss
from imrestore.pipeline.task import Contents, Request, Task
from imrestore.reports.record import Layout, Record


class Encoder:
    """Encodes and scores one result. Making it checks what can be checked from its `headers`."""

    def __init__(
        self,
        task: Task,
        request: Request,
        headers: Sequence[Picture],
        quality: int | None,
        note: str | None = None,
    ) -> None:
        self._note = note
        self._task, self._request, self._quality = task, request, quality
        self._headers = headers = [as_stored(page) for page in headers]
        self.suffix = (request.suffix or _own_suffix(request.source)).lower()
        format = BY_SUFFIX[self.suffix]
        sizes = [page.pixels.shape[0] * page.pixels.shape[1] for page in headers]
        if not request.spread:
            task.limits.check(
                "pixels", max(sizes) if request.sink and format.streams else sum(sizes)
            )
        if request.suffix is not None:
            check_fits(headers, BY_SUFFIX[self.suffix])
        if request.in_place:
            self._allowed(foreseen_losses(headers, self.suffix))
        if (side := (request.side_suffix or "").lower()) in BY_SUFFIX:
            check_fits(headers, BY_SUFFIX[side])
        self._reference = request.sidecars[task.reference] if task.reference else None
        self._truth: list[Picture] = []
        if self._reference:
            from imrestore.compare.pages import mismatch

            self._truth = decode_image(self._reference.data, self._reference.name, task.limits)
            if fault := mismatch(self._truth, headers):
                raise InputError(
                    f"the result would not match the reference {self._reference.name} "
                    f"({fault.message}); give one that does"
                )

    def stream(self, sink: BinaryIO, before: Pages, after: Pages) -> tuple[list[str], bool | None]:
        """Write the pages, taking each once. Return the warnings, and whether a video changed."""
        format, request = BY_SUFFIX[self.suffix], self._request
        changed = len(after) != len(before) if format.is_video else None

        def watched(index: int) -> Picture:
            nonlocal changed
            page = after[index]
            changed = changed or not _is_same(before[index], page)
            return page

        pages = Pages(after.headers, watched) if format.is_video else after
        warnings = stream_image(sink, pages.map(self._noted), self.suffix, self._quality)
        if changed is not False or format is not detect(request.source.data) or self._quality:
            return self._allowed(warnings), changed
        sink.seek(0)  # Nothing was mended, so nothing is to be lost to a second coding.
        sink.truncate()
        with Path(request.source.name).open("rb") as file:
            shutil.copyfileobj(file, sink)
        return [], False

    def layout(self) -> Layout:
        """Return the result's."""
        first, (black, white) = self._headers[0], self._headers[0].value_range
        (height, width, colours), has_alpha = first.pixels.shape, first.alpha is not None
        pages = len(self._headers)
        return Layout(width, height, colours + has_alpha, has_alpha, pages, white - black)

    def finish(
        self,
        record: Record,
        before: Sequence[Picture],
        after: Sequence[Picture],
        marks: Bools | None = None,
    ) -> tuple[Record, bytes]:
        """Return the completed record and the file.

        `before` is empty unless the input was an image. A preview shows the `marks`.
        """
        data, warnings = self._encoded(before, after)
        record = replace(record, layout=self.layout(), warnings=[*record.warnings, *warnings])
        if before and self._request.suffix is not None:
            record = replace(record, changed=not all(map(_is_same, before, after)))
        if not (self._reference or self._task.previews):
            return record, data
        before, after = ([as_stored(page) for page in pages] for pages in (before, after))
        # A TIFF too may be lossy, if its source was.
        if data and (before or not BY_SUFFIX[self.suffix].is_exact):
            after = decode_image(data, "the output", self._task.limits)  # As the file has it.
        if self._reference:
            record = self._scored(replace(record, reference=self._reference.name), before, after)
        if self._task.previews:
            from imrestore.compare.previews import restoration_previews

            previews = restoration_previews(before[0] if before else None, after[0], marks)
            record = replace(record, previews=previews)
        return record, data

    def _encoded(
        self, before: Sequence[Picture], after: Sequence[Picture]
    ) -> tuple[bytes, list[str]]:
        source = self._request.source.data
        if self._request.suffix is None:
            return b"", []
        same_kind = (
            before and not self._request.frames[1:] and BY_SUFFIX[self.suffix] is detect(source)
        )
        is_same = bool(before) and all(map(_is_same, before, after))
        if same_kind and not self._quality and is_same:
            return source, []  # Nothing was mended, so nothing is encoded anew or lost.
        after = after if is_same else [*map(self._noted, after)]
        data, warnings = encode_image(after, self.suffix, self._quality)
        return data, self._allowed(warnings)

    def _noted(self, page: Picture) -> Picture:
        return with_history(page, self._note) if self._note else page

    def _allowed(self, warnings: Sequence[str]) -> list[str]:
        losses = [text for text in warnings if isinstance(text, Loss)]
        if losses and self._request.in_place:
            raise InputError(f"is not replaced, since {losses[0]}; write to another file instead")
        return list(warnings)

    def _scored(
        self, record: Record, before: Sequence[Picture], after: Sequence[Picture]
    ) -> Record:
        from imrestore.compare.pages import mismatch
        from imrestore.compare.scores import score

        if before and not mismatch(self._truth, before):
            record = replace(record, metrics_before=score(self._truth, before).metrics)
        scores = score(self._truth, after)
        return replace(
            record,
            metrics=scores.metrics,
            identical=scores.identical,
            layout=scores.layout,
            warnings=[*record.warnings, *scores.warnings],
        )


def _is_same(one: Picture, other: Picture) -> bool:
    if (one.pixels.shape, one.pixels.dtype) != (other.pixels.shape, other.pixels.dtype):
        return False
    # The middle row settles most cases at no cost.
    middle = len(one.pixels) // 2
    if not np.array_equal(one.pixels[middle], other.pixels[middle], equal_nan=one.is_float):
        return False
    return np.array_equal(one.samples(), other.samples(), equal_nan=one.is_float)


def _own_suffix(source: Contents) -> str:
    """Go by the contents: a PNG that is misnamed .jpg must not be made lossy."""
    suffix = PurePath(source.name).suffix.lower()
    return suffix if BY_SUFFIX.get(suffix) is detect(source.data) else detect_suffix(source.data)
