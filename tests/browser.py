"""A dashboard server and a Chromium that can reach nothing else, for tests and the benchmark."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

SERVE = [sys.executable, "-m", "leverage_abm", "serve", "--no-open"]


def find_chromium():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(command, log, cwd=None, port=None):
    """The server's address and process. Its output goes to the file `log`."""
    port = port or free_port()
    environment = {k: v for k, v in os.environ.items() if k != "PYTEST_CURRENT_TEST"}
    # An asset that is not installed must fail here, and not be fetched by the server.
    environment["SOLARA_ASSETS_CDN"] = f"http://127.0.0.1:{port}/no-such-cdn/"
    with log.open("w") as output:
        server = subprocess.Popen(
            [*command, "--port", str(port)], stdout=output, stderr=output, env=environment, cwd=cwd
        )
    try:
        deadline = time.monotonic() + 90
        while not _listens(port):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}", server
    finally:
        server.kill()
        server.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=flags)
        yield browser
        browser.close()


class Tab:
    """One open page. `problems` collects its errors, and its requests to any other host."""

    def __init__(self, browser, address, prepare=None):
        self.problems = []
        # Tabs share one window, as a user's do, so the page's scripts are fetched only once.
        window = browser.contexts[0] if browser.contexts else browser.new_context()
        self.page = page = window.new_page()
        page.set_viewport_size({"width": 1366, "height": 768})
        page.set_default_timeout(60_000)

        def note(problem, applies=True):
            if applies:
                self.problems.append(str(problem))

        page.on("pageerror", note)
        page.on("console", lambda message: note(message.text, message.type == "error"))
        page.on("response", lambda response: note(response.url, response.status >= 400))
        page.on("request", lambda request: note(request.url, address not in request.url))
        if prepare:
            prepare(page)
        page.goto(address)
        page.wait_for_selector(".chart-phase canvas")

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def type(self, name, text):
        self.page.fill(f"#field-{name}", text)
        self.page.press(f"#field-{name}", "Enter")

    def step(self):
        return int(self.page.inner_text(".figure-step .value").replace(",", ""))

    def wait_for_step(self, condition):
        """`condition` is JavaScript about `step`."""
        self.page.wait_for_function(
            f"""() => {{
                const text = document.querySelector('.figure-step .value')?.textContent;
                const step = text === undefined ? NaN : Number(text.replaceAll(',', ''));
                return {condition};
            }}"""
        )
