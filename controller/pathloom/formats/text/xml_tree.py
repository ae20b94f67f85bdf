"""XML as elements that know their line. defusedxml refuses entity declarations and outside references."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from pathloom.formats.text import limits
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError


@dataclass(slots=True)
class Element:
    """An XML element with its line. `tag` has no namespace, and `text` is stripped."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def find(self, *tags: str) -> Iterator["Element"]:
        """The descendants at the end of this chain of tags."""
        for child in self.children:
            if child.tag == tags[0]:
                yield from child.find(*tags[1:]) if tags[1:] else [child]

    def text_of(self, *tags: str) -> str:
        return next((found.text for found in self.find(*tags)), "")

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name!r}")
        return self.attributes[name]


class _Builder:
    """Builds the tree of elements from the parser's events, and refuses one that is too deep."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser
        self.document = Element("", {}, 0)
        self.open: list[tuple[Element, list[str]]] = [(self.document, [])]

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.file.line = self.expat.CurrentLineNumber
        limits.enforce(len(self.open), limits.DEPTH, "levels of nesting")
        element = Element(tag.rpartition("}")[2], attributes, self.file.line)
        self.open[-1][0].children.append(element)
        self.open.append((element, []))

    def data(self, text: str) -> None:
        self.open[-1][1].append(text)

    def end(self, tag: str) -> None:
        element, pieces = self.open.pop()
        element.text = "".join(pieces).strip()


def parse_xml(file: TextFile) -> Element:
    file.line = 0
    limits.enforce(file.text.count("<") - file.text.count("</"), limits.VALUES, "elements")
    # XML allows nothing before its declaration, but editors leave blank lines there. They move to after it.
    text = file.text.lstrip()
    if text.startswith("<?xml"):
        text = text.replace("?>", "?>" + file.text[: len(file.text) - len(text)], 1)
    builder = _Builder(file)
    try:
        builder.parser.feed(text if text.startswith("<?xml") else file.text)
        builder.parser.close()
    except ParseError as error:
        file.line = error.position[0]
        cut = not file.text.rstrip().endswith(">") or "no element" in str(error)
        raise InputError(f"not valid XML: {ErrorString(error.code)}" + "; is the file cut short?" * cut) from None
    except DefusedXmlException:
        file.line = builder.expat.CurrentLineNumber
        raise InputError("XML entity declarations are not allowed") from None
    return builder.document.children[0]
