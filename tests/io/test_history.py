"""What an output says of its own making."""

from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import yaml
from astropy.io import fits
from file_pictures import by_tifffile, lossless, mended, noise, picture, read
from file_samples import micro_manager

from imrestore import __version__
from imrestore.io.images import decode_image, encode_image, open_image
from imrestore.io.metadata.history import with_history

TEXT = 'denoise <sigma> "5" & café'
EVENT = "{http://ns.adobe.com/xap/1.0/sType/ResourceEvent#}"
PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="uuid:1" xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/">%s'
    b"</rdf:Description></rdf:RDF></x:xmpmeta>"
)


def events(page):
    (history,) = ElementTree.fromstring(page.xmp).findall(".//{*}History")
    return [(e.get(EVENT + "softwareAgent"), e.get(EVENT + "parameters")) for e in history[0]]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp", ".avif", ".jxl"])
def test_each_run_adds_an_event_to_the_xmp(suffix):
    first = read(lossless(with_history(picture(), TEXT), suffix))
    second = read(lossless(with_history(first, "upscale"), suffix))
    agent = f"imrestore {__version__}"
    assert events(second) == [(agent, TEXT), (agent, "upscale")]


@pytest.mark.parametrize(
    "inside",
    [b"<xmpMM:DocumentID>a</xmpMM:DocumentID>", b"<xmpMM:History><rdf:Seq/></xmpMM:History>"],
)
def test_the_old_xmp_stays(inside):
    page = read(lossless(with_history(picture(xmp=PACKET % inside), TEXT), ".png"))
    assert events(page)[0][1] == TEXT
    assert page.xmp.startswith(
        (PACKET % inside).partition(b"<rdf:Seq/>")[0].partition(b"</rdf:RDF")[0]
    )
    assert page.xmp.count(b"rdf:about=") == page.xmp.count(b'rdf:about="uuid:1"')


@pytest.mark.parametrize(
    ("suffix", "xmp"),
    [
        *((suffix, None) for suffix in (".bmp", ".gif", ".ppm", ".npy")),
        (".png", b"no XML"),
        (".jpg", PACKET % (b" " * 65_200)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_where_there_is_no_place_nothing_changes(suffix, xmp):
    page = picture(xmp=xmp)
    assert encode_image([with_history(page, TEXT)], suffix) == encode_image([page], suffix)


@pytest.mark.parametrize("layout", [{"byteorder": ">"}, {"bigtiff": True}, {"compression": "zlib"}])
def test_a_stack_has_it_once_and_an_uncompressed_one_is_still_copied(layout):
    source = by_tifffile(stack := noise((5, 9, 11)), **layout)
    pages = open_image(source, "a").map(lambda page: with_history(page, TEXT))
    data = encode_image(pages, ".tif")[0]
    first, *rest = decode_image(data, "a")
    assert (events(first)[0][1], {page.xmp for page in rest}) == (TEXT, {None})
    assert np.array_equal(tifffile.imread(BytesIO(data)), stack)
    assert (data[16 : len(source)] == source[16:]) == ("compression" not in layout)


def test_a_file_that_depends_on_positions_is_left_as_it_lies():
    source = micro_manager()
    pages = [with_history(page, TEXT) for page in decode_image(source, "a")]
    assert lossless(pages, ".tif") == source


def test_fits_has_history_cards():
    first = mended(read(lossless(with_history(picture(), "café"), ".fits")))
    data = lossless(with_history(first, "deblur"), ".fits")
    cards = [f"imrestore {__version__}: {text}" for text in (r"caf\xe9", "deblur")]
    assert list(fits.getheader(BytesIO(data))["HISTORY"]) == cards


def test_the_citation_names_this_version():
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert citation["version"] == __version__
