"""Fixtures for the checks that use outside clients, outside tools or the shared data."""

import json
import os
import select
import subprocess
import time
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
DEADLINE = 120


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
