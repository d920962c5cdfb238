"""Chromium and Firefox, driven alike through WebDriver BiDi, with no way to any network."""

import json
import os
import re
import shutil
import subprocess
import time
from base64 import b64decode
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

from websockets.sync.client import connect

PROGRAMS = {"chromium": ["chromedriver"], "firefox": ["firefox-esr", "firefox"]}
KEYS = {"Enter": "\ue007", "Escape": "\ue00c"}
CHROMIUM = [
    "--headless", "--disable-gpu", "--disable-quic", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
]  # fmt: skip
FIREFOX = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "general.smoothScroll": False,
}
HELPERS = """
const $ = (selector) => document.querySelector(selector);
const $$ = (selector) => [...document.querySelectorAll(selector)];
const visible = (selector) => $$(selector).filter((element) => element.checkVisibility());
const box = (selector) => visible(selector)[0].getBoundingClientRect();
const frame = () => new Promise(requestAnimationFrame);
"""


def program(name):
    return next(filter(None, map(shutil.which, PROGRAMS[name])), None)


class Browser:
    def __init__(self, socket, new_session):
        self._socket, self._number = socket, 0
        if new_session:
            self._send("session.new", capabilities={})
        self._context = self._send("browsingContext.create", type="tab")["context"]

    def _send(self, method, **parameters):
        self._number += 1
        self._socket.send(json.dumps({"id": self._number, "method": method, "params": parameters}))
        while (answer := json.loads(self._socket.recv(120))).get("id") != self._number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]

    def _do(self, method, **parameters):
        return self._send(method, context=self._context, **parameters)

    def open(self, path, width=1440, height=900):
        self._do("browsingContext.setViewport", viewport={"width": width, "height": height})
        self._do("browsingContext.navigate", url=path.absolute().as_uri(), wait="complete")

    def reload(self):
        self._do("browsingContext.reload", wait="complete")

    def ask(self, expression):
        """Return the value of a JavaScript expression, once the page has been drawn."""
        body = f"{HELPERS} await frame(); await frame(); return JSON.stringify([{expression}])"
        found = self._send(
            "script.evaluate",
            expression=f"(async () => {{ {body} }})()",
            target={"context": self._context},
            awaitPromise=True,
        )
        assert found["type"] == "success", found
        values = json.loads(found["result"]["value"])
        return values[0] if len(values) == 1 else values

    def press(self, *words):
        keys = "".join(KEYS.get(word, word) for word in words)
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self._do("input.performActions", actions=[{"type": "key", "id": "k", "actions": strokes}])

    def click(self, selector, drag=(0, 0)):
        """Press the mouse in the middle of an element, and let go after moving it by `drag`."""
        self.ask(f"visible({selector!r})[0].scrollIntoView({{block: 'center'}})")
        box = self.ask(f"box({selector!r})")
        x, y = round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)
        moves = [
            {"type": "pointerMove", "x": x, "y": y},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerMove", "x": x + drag[0], "y": y + drag[1]},
            {"type": "pointerUp", "button": 0},
        ]
        self._do("input.performActions", actions=[{"type": "pointer", "id": "m", "actions": moves}])

    def screenshot(self):
        return b64decode(self._do("browsingContext.captureScreenshot")["data"])


@contextmanager
def started(name, folder, dark=False):
    """Yield the browser of this name, with its profile in the empty `folder`."""
    if name == "firefox":
        settings = FIREFOX | {"ui.systemUsesDarkTheme": int(dark)}
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in settings.items())
        (folder / "user.js").write_text("".join(lines))
        options = ["--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]
    else:
        options = ["--port=0"]
    log = folder / "log.txt"
    with log.open("w") as file:
        process = subprocess.Popen([program(name), *options], stdout=file, stderr=file)
    session = None
    try:
        pattern, deadline = r"(?:ws://127.0.0.1:|successfully on port )(\d+)", time.time() + 120
        while not (port := re.search(pattern, log.read_text())):
            assert process.poll() is None, log.read_text()
            assert time.time() < deadline, log.read_text()
            time.sleep(0.1)
        address = f"ws://127.0.0.1:{port[1]}/session"
        if name == "chromium":
            flags = [*CHROMIUM, f"--user-data-dir={folder}", *["--force-dark-mode"] * dark]
            flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
            wanted = {"webSocketUrl": True, "goog:chromeOptions": {"args": flags}}
            base = f"http://127.0.0.1:{port[1]}/session"
            made = _request(base, "POST", {"capabilities": {"alwaysMatch": wanted}})
            session, address = f"{base}/{made['sessionId']}", made["capabilities"]["webSocketUrl"]
        with connect(address, proxy=None, max_size=None) as socket:
            yield Browser(socket, new_session=not session)
    finally:
        try:
            if session:
                _request(session, "DELETE", {})
        finally:
            process.terminate()
            process.wait()


def _request(address, method, body):
    request = Request(address, json.dumps(body).encode(), method=method)
    with build_opener(ProxyHandler({})).open(request, timeout=120) as answer:
        return json.load(answer)["value"]
