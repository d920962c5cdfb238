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
from imrestore.reports.thumbnails import shrunk, size_of

PICTURE_BYTES = 3_000_000
"""What all the pictures of a page may weigh, before base64: it should travel by mail."""

# Every failure must be shown to be reviewed, so many of them raise that weight, up to a limit
# that a browser still opens at once.
_FAILURE_BYTES, _MOST_BYTES = 12_000, 15_000_000
_LEAST_SHARE = 4_000  # In fewer bytes a pair's pictures show nothing.
_AREA_PER_BYTE = 4  # A first guess at what WebP holds; a wrong one costs another encoding.
_FIRST_CARDS = 5  # These keep their full quality, at the cost of the others.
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
        "size": size_of,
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
    """Serve the first few records well, then the other `wrong` ones, then the rest."""
    budget = max(PICTURE_BYTES, min(wrong * _FAILURE_BYTES, _MOST_BYTES))
    first = min(wrong or len(records), _FIRST_CARDS)
    wrong = max(wrong, first)
    previews = [record.previews for record in records]
    fitted = _fitted(previews[:first], budget // (5 if any(previews[first:]) else 1))
    for group in (previews[first:wrong], previews[wrong:]):
        fitted += _fitted(group, budget - sum(map(_weight, fitted)))
    return fitted


def _fitted(group: Sequence[Previews | None], budget: int) -> list[Previews | None]:
    """Give each an equal share of `budget`, or none to the last if the shares would be useless."""
    if sum(map(_weight, group)) <= budget:
        return list(group)
    shown = [index for index, previews in enumerate(group) if previews][: budget // _LEAST_SHARE]
    lighter = thread_map(lambda index: _lightened(group[index], budget // len(shown)), shown)
    fitted = dict(zip(shown, lighter, strict=True))
    return [fitted.get(index) for index in range(len(group))]


def _lightened(previews: Previews | None, share: int) -> Previews | None:
    """Keep the first close-ups whole, since a blurred one is of no use, and shrink the rest."""
    if not previews or _weight(previews) <= share:
        return previews
    sums = accumulate(sum(map(len, close_up.pictures)) for close_up in previews.close_ups)
    kept = previews.close_ups[: sum(3 * total <= 2 * share for total in sums)]
    lighter = previews._replace(close_ups=kept)
    area = (share - _weight(Previews(None, None, None, previews.canvas, kept))) * _AREA_PER_BYTE
    while _weight(lighter) > share and area:
        old, new, difference = (part and shrunk(part, area) for part in previews[:3])
        lighter = lighter._replace(before=old, after=new, difference=difference)
        area = int(area * 0.7 * share / _weight(lighter))
    return lighter


def _weight(previews: Previews | None) -> int:
    if not previews:
        return 0
    close = (picture for close_up in previews.close_ups for picture in close_up.pictures)
    return sum(len(part or b"") for part in (*previews[:3], *close))
