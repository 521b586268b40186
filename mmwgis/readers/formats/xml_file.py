"""XML read an element at a time, with entities forbidden."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mmwgis.readers.formats.request import Request


def local_name(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def stream_elements(path: Path, names: set[str], request: Request) -> Iterator[Element]:
    """Yield the outermost elements of these names, whole. Nothing else stays in memory."""
    parents: list[Element] = []
    wanted: Element | None = None
    try:
        with path.open("rb") as stream:
            for event, element in iterparse(stream, events=("start", "end")):
                if wanted is not None and element is not wanted:
                    continue
                if event == "start":
                    parents.append(element)
                    wanted = element if local_name(element) in names else None
                    continue
                if wanted is not None:
                    yield wanted
                wanted = None
                parents.pop()
                if parents:
                    parents[-1].remove(element)
    except (ParseError, DefusedXmlException, LookupError) as error:
        raise request.damaged(error) from error
