"""What a page is made of, and how it becomes HTML. Every piece is plain text until then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import ClassVar

import jinja2

from fockstack.common.display import Drawable
from fockstack.common.progress import track
from fockstack.common.wording import printable


@dataclass(frozen=True)
class Picture:
    drawing: Drawable
    alt: str
    caption: str = ""
    kind: ClassVar[str] = "picture"


@dataclass(frozen=True)
class Facts:
    rows: Mapping[str, str]
    kind: ClassVar[str] = "facts"


@dataclass(frozen=True)
class Grid:
    """A table. It is folded away under `summary`, if there is one. `numeric` counts columns."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    summary: str = ""
    kind: ClassVar[str] = "grid"


@dataclass(frozen=True)
class Groups:
    """Names under a label and its colour."""

    rows: Sequence[tuple[str, str, Sequence[str]]]
    kind: ClassVar[str] = "groups"


Part = str | Picture | Facts | Grid | Groups


@dataclass(frozen=True)
class Section:
    """The parts in `aside` stand beside the others where there is room."""

    title: str
    parts: Sequence[Part]
    aside: Sequence[Part] = ()


@dataclass(frozen=True)
class Page:
    """`origin` is a word and a sentence on what is simulated; it stands under the headline."""

    subject: str
    headline: str
    origin: tuple[str, str]
    sections: Sequence[Section]

    def html(self) -> str:
        parts = [part for section in self.sections for part in (*section.parts, *section.aside)]
        pictures = [part for part in parts if isinstance(part, Picture)]
        images = {picture: picture.drawing.uri() for picture in track(pictures, "drawing")}
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=lambda value: printable(value) if type(value) is str else value,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template("page.html")
        return template.render(page=self, images=images, version=_version())


def _version() -> str:
    try:
        return version("fockstack")
    except PackageNotFoundError:
        return ""
