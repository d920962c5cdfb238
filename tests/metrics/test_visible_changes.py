import numpy as np
import pytest
from metric_pictures import as_bytes, lettering, listing, scene, speckle
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from imrestore import visible_changes
from imrestore.core.picture import Picture
from imrestore.core.threads import thread_budget
from imrestore.metrics import filters
from imrestore.metrics.boxes import Box, connected_boxes
from imrestore.metrics.pair import Pair
from imrestore.metrics.visible_changes import find_changes

TEXT = "Total 1,365.90 fill"
DARK = {"ink": (220, 225, 230), "paper": (20, 24, 30)}


def pair_of(reference, test, **options):
    return Pair(*map(Picture.from_samples, (reference, test)), **options)


def painted(image, box, colour):
    result = image.copy()
    result[Box(*box).slices] = colour
    return result


def chart(factor):
    page = Image.new("L", (90 * factor, 50 * factor), 255)
    points = [(8, 40), (30, 12), (50, 30), (80, 9)]
    ImageDraw.Draw(page).line([(x * factor, y * factor) for x, y in points], 0, 2 * factor)
    return np.array(page.reduce(factor))


@pytest.mark.parametrize("theme", [{}, DARK])
@pytest.mark.parametrize("shift", [(0.25, 0), (0.5, 0.5), (-0.75, 0.25), (1, -1)])
def test_sub_pixel_placement_does_not_count(shift, theme):
    assert visible_changes(lettering(TEXT, **theme), lettering(TEXT, shift, **theme)) == 0


def test_other_rendering_noise_does_not_count():
    page = lettering(TEXT)
    fringed = np.dstack([lettering(TEXT, (0.375 * (1 - c), 0))[..., c] for c in range(3)])
    assert visible_changes(page, fringed) == 0
    assert visible_changes(page, as_bytes(page + 5 * speckle(page.shape, 0))) == 0
    assert visible_changes(page, painted(page, (130, 4, 2, 2), 230)) == 0
    assert visible_changes(chart(8), np.where(chart(8) < 128, 0, 255).astype(np.uint8)) == 0


@pytest.mark.parametrize("shift", [(0, 0), (0.5, 0)])
@pytest.mark.parametrize("theme", [{}, DARK])
@pytest.mark.parametrize("edit", ["38", "68", "08", "56", ",.", "ao"])
def test_one_glyph_counts(edit, theme, shift):
    test = lettering(TEXT.replace(*edit), shift, **theme)
    assert visible_changes(lettering(TEXT, **theme), test) > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda page: painted(page, (10, 35, 120, 1), 240),
        lambda page: painted(page, (135, 5, 1, 1), (255, 0, 0)),
        lambda page: painted(page, (0, 0, 144, 1), 200),
        lambda page: np.minimum(page, 249),
        lambda page: lettering(TEXT, ink=(90, 0, 30)),
        lambda page: lettering(TEXT, ink=(110, 110, 110)),
        lambda page: lettering(TEXT, bold=3),
        lambda page: lettering(TEXT, (3, 0)),
        lambda page: lettering(TEXT, (0, -3)),
    ],
    ids=["hairline", "pixel", "border", "background", "hue", "paler", "bold", "right", "up"],
)
def test_other_changes_count_both_ways(change):
    page = lettering(TEXT)
    assert visible_changes(page, change(page)) > 0
    assert visible_changes(change(page), page) > 0


def test_italics_count():
    page = lettering("Illinois 1147")
    sheared = ndimage.affine_transform(
        page, [[1, 0, 0], [0.25, 1, 0], [0, 0, 1]], (0, -5, 0), cval=255
    )
    assert visible_changes(page[:, 8:-8], sheared[:, 8:-8]) > 0


def test_regions_are_boxed_across_tiles_and_ranked():
    page = np.full((300, 600, 3), 255, np.uint8)
    test = painted(painted(page, (500, 180, 24, 24), 0), (40, 40, 20, 20), 240)
    with thread_budget(3):
        (strong, weak), _ = find_changes(pair_of(page, test))
    for change, box in ((strong, Box(500, 180, 24, 24)), (weak, Box(40, 40, 20, 20))):
        assert box.within(change.region) == box
        assert change.region.within(box.grown(4)) == change.region
    assert strong.strength > weak.strength > 1
    with thread_budget(1):
        assert find_changes(pair_of(page, test))[0] == [strong, weak]


def test_neither_a_frame_nor_an_ignored_area_makes_a_change_of_a_shift():
    page, shifted = lettering(TEXT), lettering(TEXT, (1, 0))
    assert visible_changes(page[:22, 20:90], shifted[:22, 20:90]) == 0
    assert find_changes(pair_of(page, shifted, ignore=[Box(50, 0, 23, 40)]))[0] == []


@pytest.mark.parametrize("ink", [0, 255])
def test_text_on_transparency_is_read(ink):
    pages = [255 - lettering(text)[..., 0] for text in (TEXT, TEXT.replace("6", "8"))]
    assert visible_changes(*(np.dstack([np.full_like(a, ink), a]) for a in pages)) == 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 70, 3), (70, 3, 6)])
def test_any_size_depth_and_level(shape):
    image = scene(*shape)
    options = {"channel_axis": -1}
    assert visible_changes(image, image * np.uint16(257), **options) == 0
    assert visible_changes(image - 999.0, (image ^ 128) - 999.0, data_range=255, **options) == 1


ROWS = [1, 2, 3, 4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize("height", [None, 270])
@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([1, 2, 15, *ROWS[2:]], [(30, 30)]),
        ([1, 2, *ROWS[3:]], [(-30, -30)]),
        ([15, 1, 2, 3, 4, 16, *ROWS[4:]], [(30, 30), (30, 60)]),
    ],
)
def test_what_a_row_pushes_is_no_change(numbers, expected, height):
    changes, alignment = find_changes(pair_of(listing(ROWS, height), listing(numbers, height)))
    assert [(move.rows, move.shift) for move in alignment.moves] == expected
    assert [change.region for change in changes] == [move.box for move in alignment.moves]
    first = alignment.moves[0]
    assert (first.x, first.width) == (80, 240)
    assert abs(first.y - (70 if numbers[0] == 1 else 10)) <= 10


def test_a_change_among_the_pushed_rows_is_still_found():
    test = painted(listing([1, 15, *ROWS[1:]]), (300, 200, 4, 4), 0)
    (_, change), _ = find_changes(pair_of(listing(ROWS), test))
    assert change.region.within(Box(300, 200, 4, 4)).area == 16


def test_a_replaced_row_is_no_move():
    assert find_changes(pair_of(listing(ROWS), listing([1, 12, 3, 4, 5, 6, 17, 8, 9])))[1] is None


def test_filters_equal_scipy():
    plane = scene(30, 41, 1)[..., 0]
    inside = np.s_[5:-5, 5:-5]
    assert (filters.dilate(plane, 7, 5) == ndimage.maximum_filter(plane, (7, 5)))[inside].all()
    assert (filters.erode(plane, 1, 9) == ndimage.minimum_filter(plane, (1, 9)))[inside].all()
    sums = ndimage.correlate(plane.astype(float), np.ones((3, 5)), mode="constant")
    assert np.array_equal(filters.window_sums(plane, 3, 5), sums)
    blurred = filters.blur(plane.astype(np.float32), filters.gaussians(1.2))[0, 0]
    assert np.allclose(blurred[inside], ndimage.gaussian_filter(plane * 1.0, 1.2, radius=3)[inside])


@pytest.mark.parametrize("gap", [0, 1, 3])
def test_connected_boxes_equal_scipy(gap):
    flags = speckle((60, 70), gap) > 0.5 - 0.2 / (gap + 1) ** 2
    grown = ndimage.maximum_filter(np.pad(flags, 4), gap + 1)
    labels = ndimage.label(grown, np.ones((3, 3)))[0][4:-4, 4:-4] * flags
    expected = [
        (x.start, y.start, x.stop - x.start, y.stop - y.start)
        for y, x in ndimage.find_objects(labels)
    ]
    assert sorted(connected_boxes(flags, gap)) == sorted(expected)


def form(border=204, radius=4, dashed=False, shadow=0, left=0):
    """A field with a label in it, under lines of text that stay as they are."""
    page = Image.new("RGB", (144 * 4, 60 * 4), "white")
    draw = ImageDraw.Draw(page)
    for row in range(3):
        draw.rectangle((60, 192 + 4 * row, 500, 195 + 4 * row), (255 - (shadow >> row),) * 3)
    draw.rounded_rectangle((40, 40, 523, 191), 4 * radius, "white", (border,) * 3, 4)
    for x in range(80, 480, 24) if dashed else ():
        draw.rectangle((x, 40, x + 11, 43), "white")
    pixels = np.array(page.reduce(4))
    pixels[18:42, 20:80] = lettering("Name", (left, 0))[6:30, 6:66]
    return np.vstack([*[lettering(TEXT)] * 3, pixels])


@pytest.mark.parametrize(
    "change",
    [
        {"border": 176},
        {"border": 230},
        {"dashed": True},
        {"radius": 10},
        {"shadow": 30},
        {"left": 2},
    ],
    ids=str,
)
def test_a_slight_change_on_a_still_page_counts(change):
    assert visible_changes(form(), form(**change)) > 0
    assert visible_changes(form(**change), form()) > 0


@pytest.mark.parametrize("left", [0.5, 1])
def test_one_label_may_still_be_placed_otherwise(left):
    assert visible_changes(form(), form(left=left)) == 0


def typeset(text, snapped, ink=0, stretch=1):
    """Lines of text, with each glyph at its exact place or at the nearest whole pixel."""
    page, font = Image.new("L", (8 * 200, 8 * 130), 255), ImageFont.load_default(8 * 13)
    for row in range(6):
        line = text if row == 2 else "Goods will be sent in 14 days"
        for index, glyph in enumerate(line):
            x, y = 80 + 3 * row + stretch * font.getlength(line[:index]), 60 + 147 * row
            place = (8 * round(x / 8), 8 * round(y / 8)) if snapped else (x, y)
            ImageDraw.Draw(page).text(place, glyph, ink, font)
    return np.array(page.reduce(8))


def test_another_renderer_is_forgiven_but_not_a_change_under_it(monkeypatch):
    page = typeset(TEXT, 0)
    assert visible_changes(page, typeset(TEXT, 1)) == 0
    assert visible_changes(page, typeset(TEXT.replace("6", "4"), 1)) > 0
    assert visible_changes(page, typeset(TEXT, 0, ink=70)) > 0
    monkeypatch.setattr("imrestore.metrics.visible_changes._ROUGHNESS", (8, 9))
    assert visible_changes(page, typeset(TEXT, 1)) > 0


@pytest.mark.parametrize("stretch", [0.97, 1.04])
def test_text_may_drift_along_its_lines_but_not_change(stretch):
    page = typeset(TEXT, 0)
    assert visible_changes(page, typeset(TEXT, 1, stretch=stretch)) == 0
    assert visible_changes(page, typeset(TEXT.replace("6", "4"), 1, stretch=stretch)) > 0


def test_neither_a_move_nor_one_pushed_line_is_drift():
    assert visible_changes(typeset(TEXT, 0), np.roll(typeset(TEXT, 1), 4, axis=1)) > 0
    pushed = typeset(TEXT, 1)
    pushed[44:62, 100:] = pushed[44:62, 96:-4]
    assert visible_changes(typeset(TEXT, 0), pushed) > 0


def test_a_lost_rule_counts_under_another_renderer():
    page = typeset(TEXT, 0)
    page[122:124, 10:190] = [[205], [135]]
    assert visible_changes(page, typeset(TEXT, 1)) > 0
