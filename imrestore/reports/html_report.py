"""The HTML report: one file that needs no network."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from importlib.resources import files
from itertools import accumulate
from typing import Any

from jinja2 import Environment, StrictUndefined

from imrestore.core.threads import thread_map
from imrestore.metrics import ssim
from imrestore.reports import shell, text, thumbnails
from imrestore.reports.record import Previews, Record, Report

_OPEN_CARDS = 20  # More open cards make the page slow to appear.
_DEEDS = {
    "denoise": "reduced noise",
    "denoise-impulse": "removed impulses",
    "inpaint": "filled holes or marks",
    "deblur": "undid blur",
    "upscale": "enlarged",
    "unfade": "restored colour and contrast",
    "declick": "removed clicks",
}


def render(report: Report) -> str:
    """Return the page, with failures first."""
    folder = files("imrestore.reports") / "page"
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "printable": text.printable,
        "source": lambda data: f"data:image/webp;base64,{b64encode(data).decode()}",
        "in_words": lambda values: ", ".join(_in_words(values)),
        "deed": lambda command: _DEEDS.get(command, command),
    }
    template, style, script = (
        (folder / name).read_text("utf-8") for name in ("page.jinja", "style.css", "script.js")
    )
    # What was left as it was needs no review, so it comes last and is served last.
    records = sorted(report.worst_first(), key=lambda record: record.changed is False)
    wrong = report.counts["failed"] + report.counts["error"]
    # A name that cannot be shown as it is would make a command for another file.
    actions = [
        found if all(line == text.printable(line) for line in found.values()) else {}
        for found in (shell.actions(record, report) for record in records)
    ]
    return environment.from_string(template).render(
        report=report,
        cards=zip(records, _within_budget(records, wrong), actions, strict=True),
        offered={name for found in actions for name in found},
        # Ticks are remembered under this, so that those of one run never approve another's images.
        fingerprint=sha256(ascii(records).encode()).hexdigest()[:16],
        open_cards=min((report.compares and wrong) or len(records), _OPEN_CARDS),
        text=text,
        ssim_variant=ssim.VARIANT,
        style=style,
        script=script,
    )


def _within_budget(records: Sequence[Record], wrong: int) -> list[Previews | None]:
    """Give each an equal share, that of the first `wrong` ones as if they were alone."""
    pictured = sum(record.previews is not None for record in records) or 1
    fitted = thread_map(
        lambda n: thumbnails.lightened(records[n].previews, wrong if n < wrong else pictured),
        range(len(records)),
    )
    totals = zip(fitted, accumulate(map(thumbnails.weight, fitted)), strict=True)
    return [previews if total <= thumbnails.MOST_BYTES else None for previews, total in totals]


def _in_words(values: Mapping[str, Any]) -> Iterator[str]:
    """Yield settings or estimates as "name value", with those nested in them in brackets."""
    for key, value in values.items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Mapping):
                item = f"({', '.join(_in_words(item))})" if item else None
            elif isinstance(item, float):
                item = f"{100 * item:.3g}%" if key.endswith("share") else f"{item:.3g}"
            if item is not None:
                yield f"{key.replace('_', ' ')} {item}"
