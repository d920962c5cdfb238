"""Saying in a file's own metadata which version did what to it."""

import re
from dataclasses import replace
from html import escape

from imrestore import __version__
from imrestore.core.picture import Picture

AGENT = f"imrestore {__version__}"
_EMPTY = (
    b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF>'
    b'</x:xmpmeta><?xpacket end="w"?>'
)
_EVENT = (
    '<rdf:li xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#" '
    'stEvt:action="edited" stEvt:softwareAgent="{}" stEvt:parameters="{}"/>'
)
_DESCRIPTION = (
    b'<rdf:Description rdf:about=%s xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/">'
    b"<xmpMM:History><rdf:Seq>%s</rdf:Seq></xmpMM:History></rdf:Description>"
)
_HISTORY = re.compile(rb"<(x[am]pMM:History)\b[^<>]*?(?:/>|>(.*?)</\1\s*>)", re.DOTALL)
_ABOUT = re.compile(rb"""rdf:about\s*=\s*("[^"]*"|'[^']*')""")


def with_history(page: Picture, text: str) -> Picture:
    """Return the page with a note of what was done to it, such as "denoise, sigma 5".

    Writers add it, with the version and no time, to the first page's XMP or as FITS HISTORY. Where
    there is no place for it, it is left out without a warning.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return replace(page, history=(*page.history, text))


def noted(page: Picture) -> bytes | None:
    """Return the page's XMP with its history added and every old byte kept, or else as it is."""
    packet = page.xmp if (page.xmp or b"").strip(b"\0 \n") else _EMPTY
    if not (page.history and packet):
        return page.xmp
    words = "".join(_EVENT.format(AGENT, escape(text)) for text in page.history)
    events = words.encode("ascii", "xmlcharrefreplace")
    if not (old := _HISTORY.search(packet)):
        about = _ABOUT.search(packet)  # All descriptions must name the same thing.
        at, new = packet.rfind(b"</rdf:RDF"), _DESCRIPTION % (about[1] if about else b'""', events)
    elif (at := packet.rfind(b"</rdf:Seq", *old.span())) >= 0:
        new = events
    else:  # An empty list has no inside to add to.
        whole = b"<%s><rdf:Seq>%s</rdf:Seq></%s>" % (old[1], events, old[1])
        is_plain = b"rdf:li" not in old[0] and b"xmlns" not in old[0]
        return packet.replace(old[0], whole, 1) if is_plain else page.xmp
    return packet[:at] + new + packet[at:] if at >= 0 else page.xmp
