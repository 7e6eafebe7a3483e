"""GraphML, read without expanding entities or opening anything that the file points to."""

from collections.abc import Iterator
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.records import Record, read_records

_ENDS_EARLY = {
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
}


def read_graphml(text: str, listing: Listing) -> None:
    root = _parse(text, listing)
    if root.tag != "graphml":
        raise listing.error(f"the XML holds <{root.tag[:40]}>, not <graphml>; export it as GraphML")
    graph = listing.choose(root.findall("graph"))
    if graph.find(".//hyperedge") is not None:
        raise listing.error("there is a <hyperedge>, but an edge must join two nodes")
    if graph.find(".//graph") is not None:
        listing.notice("nested graphs are read as one, and each group stays as a node")
    default = "true" if graph.get("edgedefault") == "directed" else "false"
    listing.directed = any(e.get("directed", default) in ("true", "1") for e in graph.iter("edge"))
    read_records(_records(root, graph, "node"), _records(root, graph, "edge"), listing)


def _records(root: Element, graph: Element, kind: str) -> Iterator[Record]:
    keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in keys}
    defaults = {names[key.get("id")]: d.text for key in keys for d in key.findall("default")}
    for element in graph.iter(kind):
        record: dict[str, object] = dict(defaults)
        if label := element.findtext("data/*/NodeLabel"):  # Where yEd keeps it.
            record["label"] = label
        for data in element.findall("data"):
            key = data.get("key", "")
            record[names.get(key, key.lower())] = data.text or ""
        yield record | element.attrib


def _parse(text: str, listing: Listing) -> Element:
    def refuse(name: str, *details: object) -> NoReturn:
        raise listing.error(f"the XML uses the entity {name!r}, but entities are never expanded")

    def local(tag: str) -> str:
        return tag.rpartition(":")[2]

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(local(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(local(tag))
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        if expat.ErrorString(error.code) in _ENDS_EARLY:
            raise listing.error("the XML stops early: the file is cut short") from None
        raise listing.error(f"the XML is not valid: {error}") from None
    return builder.close()
