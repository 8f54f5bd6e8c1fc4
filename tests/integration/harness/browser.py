"""Headless Chromium, driven through the WebDriver protocol."""
import base64
import os
import shutil

import requests

from harness.mirror import free_port
from harness.sandbox import unique

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]


class Browser:
    def __init__(self, sandbox, width=1280, height=1000):
        port = free_port()
        self.driver = sandbox.spawn("chromedriver", f"--port={port}")
        self.driver.wait_for_output("started successfully")
        self.http = requests.Session()
        self.http.trust_env = False
        flags = [*FLAGS, f"--window-size={width},{height}",
                 f"--user-data-dir={sandbox.dir / unique('chromium')}"]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")  # it does not start as root otherwise
        self.url = f"http://127.0.0.1:{port}/session"
        wanted = {"goog:chromeOptions": {"binary": shutil.which("chromium"), "args": flags}}
        self.url += "/" + self.call("POST", "", capabilities={"alwaysMatch": wanted})["sessionId"]

    def call(self, method, path, **body):
        answer = self.http.request(method, self.url + path, json=body or None, timeout=180)
        assert answer.ok, answer.text
        return answer.json()["value"]

    def open(self, url):
        self.call("POST", "/url", url=url)

    def evaluate(self, expression, *arguments):
        return self.call("POST", "/execute/sync", script=f"return {expression}", args=arguments)

    def each(self, selector, expression="node.textContent"):
        """Evaluates the expression for each `node` that the selector finds."""
        return self.evaluate(
            f"[...document.querySelectorAll(arguments[0])].map(node => {expression})", selector)

    def rows(self, section):
        """The cells of the table in the element with this id."""
        return self.each(f"#{section} tr:has(td)", "[...node.cells].map(cell => cell.textContent)")

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("GET", "/screenshot")))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.call("DELETE", "")
        self.driver.kill()
