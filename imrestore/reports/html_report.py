"""The HTML report: one file that needs no network."""

import json
import shlex
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from itertools import accumulate

from jinja2 import Environment, StrictUndefined

from imrestore.core.threads import thread_map
from imrestore.metrics import ssim
from imrestore.reports import text
from imrestore.reports.json_report import plain
from imrestore.reports.record import Previews, Record, Report
from imrestore.reports.thumbnails import shrunk

# What the pictures of a page should weigh, before base64, to travel by mail. Each result must be
# shown to be reviewed, so many of them raise that, up to what a browser still opens at once.
PICTURE_BYTES, _LEAST_SHARE, _MOST_BYTES = 3_000_000, 12_000, 15_000_000
_AREA_PER_BYTE = 4  # About what three views of a screenshot come to in WebP.
_OPEN_CARDS = 20  # More open cards make the page slow to appear.


def render(report: Report) -> str:
    """Return the page, with failures first."""
    folder = files("imrestore.reports") / "page"
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "printable": text.printable,
        "source": lambda data: f"data:image/webp;base64,{b64encode(data).decode()}",
        "quoted": shlex.quote,
        "as_json": lambda value: json.dumps(plain(value)),
    }
    template, style, script = (
        (folder / name).read_text("utf-8") for name in ("page.jinja", "style.css", "script.js")
    )
    records = report.worst_first()
    wrong = report.counts["failed"] + report.counts["error"]
    return environment.from_string(template).render(
        report=report,
        cards=zip(records, _within_budget(records, wrong), strict=True),
        open_cards=min(wrong or len(records), _OPEN_CARDS),
        text=text,
        ssim_variant=ssim.VARIANT,
        style=style,
        script=script,
    )


def _within_budget(records: Sequence[Record], wrong: int) -> list[Previews | None]:
    """Give each an equal share, that of the first `wrong` ones as if they were alone."""
    pictured = sum(record.previews is not None for record in records)

    def lightened(index: int) -> Previews | None:
        share = max(PICTURE_BYTES // (wrong if index < wrong else pictured or 1), _LEAST_SHARE)
        return _lightened(records[index].previews, share)

    fitted = thread_map(lightened, range(len(records)))
    totals = zip(fitted, accumulate(map(_weight, fitted)), strict=True)
    return [previews if total <= _MOST_BYTES else None for previews, total in totals]


def _lightened(previews: Previews | None, share: int) -> Previews | None:
    """Keep the first close-ups whole, since a blurred one is of no use, and shrink the rest."""
    if not previews or _weight(previews) <= share:
        return previews
    sums = accumulate(sum(map(len, close_up.pictures)) for close_up in previews.close_ups)
    kept = previews.close_ups[: max(sum(3 * total <= 2 * share for total in sums), 1)]
    lighter = previews._replace(close_ups=kept)
    room = max(share - _weight(Previews(None, None, None, previews.canvas, kept)), share // 3)
    old, new, difference = (part and shrunk(part, room * _AREA_PER_BYTE) for part in previews[:3])
    return lighter._replace(before=old, after=new, difference=difference)


def _weight(previews: Previews | None) -> int:
    if not previews:
        return 0
    close = (picture for close_up in previews.close_ups for picture in close_up.pictures)
    return sum(len(part or b"") for part in (*previews[:3], *close))
