"""Fixtures for the checks that use outside clients, outside tools or the shared data."""

import json
import os
import select
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

REPOSITORY = Path(__file__).resolve().parents[2]
DEADLINE = 120
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


class Techlog:
    """The command line, in a folder of its own."""

    def __init__(self, binary, folder):
        self.binary, self.folder = str(binary), folder
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("TECHLOG_")}

    def run(self, *args, code=0, stdin=""):
        command = [self.binary, *map(str, args)]
        done = subprocess.run(
            command, cwd=self.folder, env=self.env, input=stdin, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == code, done.stdout[-2000:] + done.stderr[-2000:]
        return done

    def lines(self, *args, **options):
        """What the command prints with --json."""
        return [json.loads(line) for line in self.run("--json", *args, **options).stdout.splitlines()]


class Service(Techlog):
    """A running `techlog serve`; its commands reach it. `http`, `nats` and `mqtt` are its addresses."""

    def __init__(self, binary, folder, flags, rules, command, variables):
        super().__init__(binary, folder)
        self.env |= variables
        if "TECHLOG_NATS" not in variables:
            flags = ["--broker", "127.0.0.1:0", *flags]
        if rules:
            (folder / "rules.toml").write_text(rules, encoding="utf-8")
            flags = [*flags, "--rules", "rules.toml"]
        self.arguments = [self.binary, command, "--http", "127.0.0.1:0", *flags]
        self.spawn()

    def spawn(self):
        with (self.folder / "stderr").open("a") as log:
            self.process = subprocess.Popen(
                self.arguments, cwd=self.folder, env=self.env, stdout=subprocess.PIPE, stderr=log, text=True
            )

    def kill(self):
        self.process.kill()
        self.stop()

    def start_again(self):
        self.spawn()
        self.wait_until_ready()

    def wait_until_ready(self):
        assert select.select([self.process.stdout], [], [], DEADLINE)[0], "no ready line"
        words = self.process.stdout.readline().split()
        assert words[:1] == ["ready"], (self.folder / "stderr").read_text()
        addresses = dict(word.split("=", 1) for word in words[1:])
        self.http, self.nats, self.mqtt = addresses["http"], addresses["nats"], addresses.get("mqtt")
        self.env["TECHLOG_URL"] = self.http

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(DEADLINE)
        finally:
            self.process.kill()
            self.process.stdout.close()


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def binary():
    return Path(os.environ.get("TECHLOG_BIN", REPOSITORY / "target/release/techlog")).resolve(strict=True)


@pytest.fixture(scope="session")
def shared():
    """The public data sets, cases and schemas, which are kept beside the repository."""
    return Path(os.environ.get("TECHLOG_SHARED", REPOSITORY.parent / "shared")).resolve(strict=True)


@pytest.fixture
def techlog(binary, tmp_path):
    return Techlog(binary, tmp_path)


@pytest.fixture
def serve(binary, tmp_path_factory):
    """Starts services, and stops them after the test."""
    started = []

    def start(*flags, rules="", binary=binary, command="serve", variables=None):
        started.append(
            Service(binary, tmp_path_factory.mktemp("site"), flags, rules, command, variables or {})
        )
        started[-1].wait_until_ready()
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture(scope="session")
def until():
    """Waits until a function gives something true, and returns that."""

    def wait(look):
        deadline = time.monotonic() + DEADLINE
        while not (found := look()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return found

    return wait


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    assert program, "install Debian's chromium"
    expect.set_options(timeout=DEADLINE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a service in a new browser. An error in its console or an outside request fails the test."""
    contexts, faults = [], []

    def open_console(service, expected_error=None, **options):
        def note(message):
            if message.type == "error" and not (expected_error and expected_error in message.text):
                faults.append(message.text)

        contexts.append(browser.new_context(base_url=service.http, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(DEADLINE * 1000)
        page.on("console", note)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda call: call.url.startswith(service.http) or faults.append(call.url))
        page.goto("/")
        return page

    yield open_console
    for context in contexts:
        context.close()
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def check_access(page, **options):
    violations = Axe().run(page, options={"resultTypes": ["violations"], **options}).response["violations"]
    serious = [found for found in violations if found["impact"] in ("serious", "critical")]
    assert [(found["id"], found["nodes"][0]["html"]) for found in serious] == [], page.url


def check_width(page):
    page.wait_for_load_state()  # A page is wide until its style has arrived.
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"], page.url
