"""Read an HTML page as a person would: by its text, its figures' text, or in a real browser."""

import base64
import json
import os
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1100,900"
)
_COMPLAINTS = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")


class Read(HTMLParser):
    """`texts[tag]` lists the text directly in such tags, and `figures[alt]` that in a figure."""

    def __init__(self, html):
        super().__init__()
        self.texts, self.figures, self._tag = {}, {}, None
        self.feed(html)
        self.text = " ".join(t for tag, ts in self.texts.items() if tag != "style" for t in ts)
        self.facts = dict(zip(self.texts.get("dt", ()), self.texts.get("dd", ()), strict=True))

    def handle_starttag(self, tag, attrs):
        self._tag = tag
        self.texts.setdefault(tag, [])
        if tag == "img":
            attributes = dict(attrs)
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.figures[attributes["alt"]] = [text.text for text in svg.findall(".//{*}text")]

    def handle_endtag(self, tag):
        self._tag = "between"

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self._tag, []).append(data.strip())


class Browser:
    """Headless Chromium, driven through its debugging pipe."""

    def __init__(self, profile):
        program = next(filter(None, map(shutil.which, _BROWSERS)), None)
        if program is None or os.name != "posix":
            pytest.skip("this test needs Chromium on the path, and a POSIX shell")
        flags = [*_FLAGS.split(), f"--user-data-dir={profile}"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)  # It will not start as root otherwise.
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._watchdog = threading.Timer(300, self._process.kill)
        self._watchdog.start()
        self._events, self._session = [], {}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.communicate(b'{"id": 0, "method": "Browser.close"}\0')
        self._watchdog.cancel()

    def open(self, path):
        """What the page requested besides itself and its inline images, and its console."""
        self._session = {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while self.evaluate("location.protocol + document.readyState") != "file:complete":
            pass
        events = [(event["method"], event["params"]) for event in self._events]
        urls = [p["request"]["url"] for name, p in events if name == "Network.requestWillBeSent"]
        requests = [url for url in urls if url != path.as_uri() and not url.startswith("data:")]
        return requests, [parameters for name, parameters in events if name in _COMPLAINTS]

    def evaluate(self, expression):
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        return answer["result"]["value"]

    def _call(self, method, **parameters):
        message = {"id": 1, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while "id" not in (answer := self._receive()):
            self._events.append(answer)
        return answer["result"]

    def _receive(self):
        output, message = self._process.stdout, b""
        while b"\0" not in (ahead := output.peek()):
            assert ahead, "Chromium has stopped"
            message += output.read(len(ahead))
        return json.loads(message + output.read(ahead.index(b"\0") + 1)[:-1])
