"""Redraw the manual's pictures: `python benchmarks/pictures [TOPIC ...]`, by default all."""

import importlib
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
TOPICS = sorted(path.stem for path in HERE.glob("[!_]*.py"))

for topic in sys.argv[1:] or TOPICS:
    if topic not in TOPICS:
        sys.exit(f"the topic is {topic!r}, but must be one of {', '.join(TOPICS)}")
    print(topic, file=sys.stderr)
    importlib.import_module(topic).draw(HERE.parents[1] / "docs" / "images")
