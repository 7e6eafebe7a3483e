"""A MkDocs hook that fills the reference page with the public names of app/__init__.pyi."""

import re
from pathlib import Path

STUB = Path(__file__).resolve().parents[1] / "app" / "__init__.pyi"


def on_page_markdown(markdown: str, **_: object) -> str:
    homes = re.findall(r"^from (\.[\w.]+) import \(?\s*(\w+) as", STUB.read_text("utf-8"), re.M)
    by_name = sorted(homes, key=lambda home: home[1].lower())
    entries = "\n\n".join(f"::: fockstack{module}.{name}" for module, name in by_name)
    return markdown.replace("<!-- every public name -->", entries)
