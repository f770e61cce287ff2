"""A disk that really fills: a small tmpfs, in a mount namespace of the test's own."""

import itertools
import json
import os
import random
import shlex
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import pytest

HOT = '[[rule]]\nid = "hot"\nwhen = "temperature > 100"\nrequest = { title = "Cool {asset}" }\n'


class Disk:
    def __init__(self, mount, holder, binary):
        self.data = mount / "data"
        self.ballast = Path(f"/proc/{holder}/root{mount}/ballast")
        self.techlog = mount.with_name("techlog")
        inside = f"nsenter --target {holder} --user --mount --preserve-credentials --wd=."
        self.techlog.write_text(f'#!/bin/sh\nexec {inside} {shlex.quote(str(binary))} "$@"\n')
        self.techlog.chmod(0o755)

    def fill(self):
        with pytest.raises(OSError, match="No space"), self.ballast.open("ab", buffering=0) as ballast:
            while True:
                ballast.write(os.urandom(1 << 20))


@pytest.fixture
def disk(binary, tmp_path):
    mount = tmp_path / "disk"
    mount.mkdir()
    hold = 'mount -t tmpfs -o size=64m tmpfs "$0" && echo mounted && read _'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", hold, mount]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system allows no user namespaces")
        yield Disk(mount, holder.pid, binary)


def call(service, path, body=None):
    request = urllib.request.Request(service.http + path, json.dumps(body).encode() if body else None)
    request.add_header("Content-Type", "application/json")
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()


def send(service, serial):
    values = {"temperature": 104, "noise": random.Random(serial).randbytes(3000).hex()}
    return call(service, "/v1/commands", {"id": f"R-{serial}", "asset": "P-7", "values": values})


def send_until_refused(service, first):
    """Gives the serial number of the reading that was refused."""
    for serial in itertools.count(first):
        status, answer = send(service, serial)
        if status != 200:
            assert status == 503 and "full" in answer and "free some room" in answer, answer
            return serial


def assert_each_is_stored_once(service, readings):
    stored = [reading["id"] for reading in service.lines("list", "observations")]
    assert sorted(stored) == sorted(f"R-{serial}" for serial in range(readings))
    assert len(service.lines("list", "requests")) == 1
    service.run("audit", "replay")


def test_writes_are_refused_until_there_is_room(disk, serve, until):
    service, refused = serve("--data", disk.data, rules=HOT, binary=disk.techlog), 0
    for _ in range(2):
        assert send(service, refused)[0] == 200
        disk.fill()
        refused = send_until_refused(service, refused + 1)
        status, why = call(service, "/readyz")
        assert status == 503 and "full" in why
        assert "nothing was stored" in send(service, refused)[1]
        assert call(service, "/v1/requests/WR-1")[0] == 200
        disk.ballast.unlink()
        until(lambda serial=refused: send(service, serial)[0] == 200)
    assert_each_is_stored_once(service, refused + 1)


@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_a_service_that_ends_on_a_full_disk_loses_nothing(disk, serve, end):
    service = serve("--data", disk.data, rules=HOT, binary=disk.techlog)
    assert send(service, 0)[0] == 200
    disk.fill()
    refused = send_until_refused(service, 1)
    getattr(service.process, end)()
    service.process.wait(60)
    disk.fill()
    flags = ["--data", disk.data, "--http", "127.0.0.1:0", "--broker", "127.0.0.1:0"]
    assert "No space left" in service.run("serve", *flags, code=1).stderr

    disk.ballast.unlink()
    service = serve("--data", disk.data, rules=HOT, binary=disk.techlog)
    assert send(service, refused)[0] == 200
    assert_each_is_stored_once(service, refused + 1)
