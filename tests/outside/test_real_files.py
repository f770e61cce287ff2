"""Files as real instruments wrote them, compared with what Python's own readers make of them."""

import contextlib
import csv
import json
import os
import pty
import subprocess
import termios
import urllib.request
from datetime import datetime

import pytest


def test_the_sonde_export_gives_its_ten_rows(serve, shared):
    file, site = shared / "data/ysi/ysi_log.csv", serve()
    rows = list(csv.DictReader(file.read_text("utf-16").splitlines()[9:]))

    assert site.lines("import", file, "--asset", "sonde") == [{"accepted": 10, "duplicate": 0, "refused": 0}]

    readings = sorted(site.lines("list", "observations"), key=lambda reading: reading["at"])
    assert [reading["at"] for reading in readings] == [
        f"2020-02-23T12:47:{second}Z" for second in range(41, 51)
    ]
    for metric, heading in (("ph", "pH"), ("depth_m", "Depth m")):
        assert [reading["values"][metric] for reading in readings] == [float(row[heading]) for row in rows]
    temperatures = [{"value": float(row["Temp °C"]), "unit": "°C"} for row in rows]
    assert [reading["values"]["temp_c"] for reading in readings] == temperatures


def test_the_inverters_events_import(serve, shared):
    file, site = shared / "data/solarma/events.txt", serve()
    rows = [line.split("\t") for line in file.read_text("cp1252").splitlines()[1:]]
    distinct = {(at.replace(" ", "T") + "Z", kind, text.strip()) for at, kind, text in rows}
    options = ["--asset", "plant", "--class-column", "Tipologia eventi", "--description-column", "Evento"]

    [counts] = site.lines("import", file, *options)

    assert len(rows) == 2_353
    assert counts == {"accepted": len(distinct), "duplicate": len(rows) - len(distinct), "refused": 0}
    reports = site.lines("list", "observations")
    assert {(report["at"], *report["classes"], report["description"]) for report in reports} == distinct


@pytest.mark.parametrize("name", ["ex3", "ex4", "ex5"])
def test_a_senml_pack_gives_its_resolved_form(serve, shared, name):
    pack, resolved = (shared / f"data/senml/{name}.gen{form}.json" for form in ("", ".resolved"))
    site = serve()

    def post(file):
        headers = {"Content-Type": "application/senml+json"}
        request = urllib.request.Request(f"{site.http}/v1/commands", file.read_bytes(), headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return {receipt["status"] for receipt in json.load(answer)}

    assert post(pack) == {"accepted"}

    found = [
        (datetime.fromisoformat(reading["at"]).timestamp(), value["unit"], value["value"])
        for reading in site.lines("list", "observations")
        for value in reading["values"].values()
    ]
    records = json.loads(resolved.read_text())
    assert sorted(found) == sorted((record["t"], record["u"], record["v"]) for record in records)
    assert post(resolved) == {"duplicate"}


def test_an_import_shows_progress_on_a_terminal(serve, shared):
    site, (screen, terminal) = serve(), pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [
        site.binary,
        "import",
        shared / "data/nab/machine_temperature_system_failure.csv",
        "--asset",
        "M",
    ]
    with subprocess.Popen(command, env=site.env | {"TERM": "xterm"}, stdout=terminal, stderr=terminal):
        os.close(terminal)
        shown = b""
        # Linux ends a terminal's output with an error.
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"importing" in shown and b"%" in shown
    assert shown.endswith(b"22695 accepted, 0 duplicate, 0 refused\r\n")
