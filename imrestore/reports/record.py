"""The one result record that every command makes and every report shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from imrestore.metrics.boxes import Box

if TYPE_CHECKING:
    from imrestore.metrics.alignment import Move
    from imrestore.metrics.visible_changes import Change

Status = Literal["passed", "failed", "skipped", "error"]
PageKind = Literal["page", "frame"]


class Failure(NamedTuple):
    """One reason why a comparison failed.

    `gate` is an option's name, such as "min-ssim", or "size", "pages", "channels", "added",
    "deleted" or "empty". `page` counts from 1, and is None for a file of one page.
    """

    gate: str
    message: str
    value: float | None = None
    limit: float | None = None
    region: Box | None = None
    page: int | None = None
    passing_sensitivity: float | None = None


class Layout(NamedTuple):
    """How the compared images were understood."""

    width: int
    height: int
    channels: int
    alpha: bool
    pages: int
    data_range: float


class CloseUp(NamedTuple):
    """A `window` of the images, unscaled and lossless, and the changed `regions` that it shows.

    `pictures` are before, after and perhaps their difference.
    """

    window: Box
    regions: Sequence[Box]
    pictures: Sequence[bytes]


class Previews(NamedTuple):
    """Small encoded pictures of `canvas`, for the HTML report.

    If `marks` is set, `difference` shows the defects that were detected.
    """

    before: bytes | None
    after: bytes | None
    difference: bytes | None
    canvas: Box
    close_ups: Sequence[CloseUp] = ()
    marks: bool = False
    is_reduced: bool = False


@dataclass(frozen=True, kw_only=True)
class Record:
    """What happened to one input. It is plain data, so it can be sent between processes.

    docs/reports.md explains the fields that the JSON report has.
    """

    input: str
    status: Status = "passed"
    reference: str | None = None
    identical: bool | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    layout: Layout | None = None
    failures: Sequence[Failure] = ()
    warnings: Sequence[str] = ()
    error: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    previews: Previews | None = None

    name: str | None = None  # The path within the folders that were compared.
    gated: bool = True  # False if the scores were held to no gate, so that "passed" means little.
    worst_page: int | None = None
    page_kind: PageKind = "page"
    changes: Sequence["Change"] = ()
    moves: Sequence["Move"] = ()
    diff: str | None = None
    updated: str | None = None

    output: str | None = None
    backup: str | None = None
    changed: bool | None = None
    solver: str | None = None
    estimates: Mapping[str, float | str] = field(default_factory=dict)
    iterations: int | None = None
    stopped: str | None = None
    metrics_before: Mapping[str, float] = field(default_factory=dict)
    steps: Sequence[Mapping[str, Any]] = ()
    findings: Sequence[str] = ()


class Report(NamedTuple):
    """The records of one run of `command`, in the order of its inputs.

    For ``metric``, `config` repeats the run, and the command `approval` accepts its images.
    Another command was given `options`; `dial` is the one that makes it do less, and its value.
    """

    command: str
    records: Sequence[Record]
    config: Mapping[str, Any] | None = None
    approval: str | None = None
    options: Sequence[str] = ()
    dial: tuple[str, float] | None = None

    @property
    def compares(self) -> bool:
        """Whether it is a report of ``metric``, and not of a command that writes images."""
        return self.command == "metric"

    @property
    def counts(self) -> dict[Status, int]:
        """The number of records of each status, the worst status first."""
        statuses = [record.status for record in self.records]
        return {status: statuses.count(status) for status in _WORST_FIRST}

    @property
    def passed(self) -> bool:
        """Whether nothing failed and nothing went wrong."""
        return not any(record.status in ("failed", "error") for record in self.records)

    def worst_first(self) -> list[Record]:
        """Return the records with failures and errors first."""
        return sorted(self.records, key=lambda record: _WORST_FIRST.index(record.status))


_WORST_FIRST: tuple[Status, ...] = ("failed", "error", "passed", "skipped")
