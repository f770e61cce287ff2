"""Runs a binary: its command line, and `techlog serve` on loopback."""

import http.client
import json
import os
import select
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import broker
from differences import Failure
from script import ZONE, Body, Record, RuleEdit, Step, Timer

DEADLINE_SECONDS = 120
HANDLING = {"http": "", "imported": "?rules=false&notify=false", "quiet": "?notify=false"}
# The developer's own settings must not reach the binaries, except for where the broker's program is.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith("TECHLOG_") or name == "TECHLOG_NATS_SERVER"
}


def run(binary: Path, folder: Path, *words: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [binary, *words],
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=DEADLINE_SECONDS,
    )


def until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise Failure(f"waited in vain for {what}")
        time.sleep(0.01)


def with_parameter(query: str, parameter: str) -> str:
    return f"{query}{'&' if '?' in query else '?'}{parameter}"


class Service:
    def __init__(self, binary: Path, folder: Path, process: subprocess.Popen[bytes], ready: str) -> None:
        addresses = dict(word.split("=", 1) for word in ready.split()[1:])
        self.binary = binary
        self.folder = folder
        self.process = process
        self.http = addresses["http"]
        self.nats = addresses["nats"]

    def call(self, method: str, path: str, body: str = "") -> tuple[int, Any]:
        address = self.http.removeprefix("http://")
        with closing(http.client.HTTPConnection(address, timeout=DEADLINE_SECONDS)) as connection:
            connection.request(method, path, body.encode())
            answer = connection.getresponse()
            return answer.status, json.load(answer)

    def get(self, query: str) -> Any:
        """The answer under /v1/. Of a list it is the items of all pages, since a page may end anywhere."""
        status, answer = self.call("GET", f"/v1/{query}")
        if status != 200:
            return {"http": status, **answer}
        if "next" not in answer:
            return answer
        items = answer["items"]
        while answer["next"] is not None:
            status, answer = self.call("GET", with_parameter(f"/v1/{query}", f"cursor={answer['next']}"))
            if status != 200:
                raise Failure(f"a later page of {query} gave {status}: {answer}")
            items += answer["items"]
        return items

    def ask_over_nats(self, subject: str, body: str) -> Any:
        return json.loads(
            broker.request(self.nats, f"techlog.main.{subject}", body.encode(), DEADLINE_SECONDS)
        )

    def take(self, step: Step) -> Record:
        """Gives the step's receipts, once all that follows from it is in the log."""
        answer = self.begin(step)
        until("the inbox and the outbox to empty", self.is_idle)
        return answer

    def begin(self, step: Step) -> Record:
        match step:
            case Body(way="nats"):
                return {"receipts": self.ask_over_nats("cmd", step.text())}
            case Body(way="inbox"):
                return {"stored as": self.ask_over_nats("in.plant", step.text())["seq"]}
            case Body():
                status, receipts = self.call("POST", f"/v1/commands{HANDLING[step.way]}", step.text())
                return {"http": status, "receipts": receipts}
            case RuleEdit(source):
                status, receipt = self.call("PUT", "/v1/rule-file", json.dumps({"source": source}))
                return {"http": status, "receipt": receipt}
            case Timer(query, count):
                until(f"{count} of {query}", lambda: len(self.get(query)) >= count)
                return {}

    def is_idle(self) -> bool:
        status = self.get("status")
        return bool(status["inbox_waiting"] == 0 and status["outbox_waiting"] == 0)

    def command(self, *words: str) -> str:
        """Runs the command line against this service, and demands success."""
        done = run(self.binary, self.folder, *words, "--url", self.http)
        if done.returncode != 0:
            raise Failure(f"`{' '.join(words)}` exited with {done.returncode}: {done.stdout}{done.stderr}")
        return done.stdout

    def stop(self) -> None:
        self.process.terminate()
        if (code := self.process.wait(DEADLINE_SECONDS)) != 0:
            raise Failure(f"a clean stop exited with {code}")


@contextmanager
def serving(binary: Path, folder: Path, rules: str | None = None) -> Iterator[Service]:
    """The data is in `folder/data`. A service that was not stopped gets `kill -9` at the end."""
    folder.mkdir(exist_ok=True)
    flags = ["--data", "data", "--http", "127.0.0.1:0", "--broker", "127.0.0.1:0", "--timezone", ZONE]
    if rules is not None:
        (folder / "rules.toml").write_text(rules, encoding="utf-8")
        flags += ["--rules", "rules.toml"]
    with (
        (folder / "stderr").open("ab") as log,
        subprocess.Popen(
            [binary, "serve", *flags], cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=log
        ) as process,
    ):
        try:
            assert process.stdout
            spoke = select.select([process.stdout], [], [], DEADLINE_SECONDS)[0]
            ready = process.stdout.readline().decode() if spoke else ""
            if not ready.startswith("ready"):
                raise Failure(f"{binary} did not start:\n{(folder / 'stderr').read_text(encoding='utf-8')}")
            service = Service(binary, folder, process, ready)
            until("the service to become the writer", lambda: service.get("status")["role"] == "writer")
            yield service
        finally:
            process.kill()
