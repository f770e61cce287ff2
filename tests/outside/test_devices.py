"""The snippets of docs/devices.md, which use clients that we did not write."""

import asyncio
import base64
import json
import os
import re
import subprocess
import sys
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import nats
import pytest
from cloudevents.core.bindings.http import (
    HTTPMessage,
    from_structured_event,
    to_binary_event,
    to_structured_event,
)
from cloudevents.core.v1.event import CloudEvent
from paho.mqtt import publish


@pytest.fixture(scope="module")
def snippets(repository):
    page = (repository / "docs/devices.md").read_text()
    return dict(re.findall(r"^```\w+ file=(\S+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL))


@pytest.fixture
def site(serve, snippets):
    return serve("--mqtt", "0", "--flat-readings", rules=snippets["rules.toml"])


@pytest.fixture
def run(site, snippets):
    env = site.env | {"NATS_URL": site.nats, "MQTT_PORT": str(urlsplit(site.mqtt).port), "no_proxy": "*"}

    def run(name):
        program = sys.executable if name.endswith(".py") else "sh"
        done = subprocess.run(
            [program, "-c", snippets[name]], env=env, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


async def first_raised(url):
    client = await nats.connect(url)
    streams = client.jetstream(timeout=60)
    raised = await streams.pull_subscribe(
        "techlog.main.out.request.raised", "other", stream="TECHLOG_main_OUT"
    )
    [message] = await raised.fetch(1, timeout=60)
    await client.close()
    return message


def test_nats_py_closes_the_loop_and_the_sdk_reads_what_comes_out(site, run):
    assert run("nats_client.py") == "accepted\nCool P-7\n"

    message = asyncio.run(first_raised(site.nats))
    event = from_structured_event(HTTPMessage(message.headers, message.data))
    assert (event.get_type(), event.get_subject()) == ("techlog.request.raised", "WR-1")
    assert event.get_data()["asset"] == "P-7"


def test_paho_sends_flat_readings_and_packs(site, run, until):
    run("mqtt_client.py")
    messages = [
        ("techlog/main/in/hall-2/P%208.1", json.dumps({"temperature": 120}), 1, False),
        ("techlog/main/in/P-9", json.dumps([{"n": "rpm", "v": 900}]), 1, False),
    ]
    publish.multiple(messages, hostname="127.0.0.1", port=urlsplit(site.mqtt).port)

    until(lambda: len(site.lines("list", "observations")) == 3)
    assert {reading["asset"]: reading["values"] for reading in site.lines("list", "observations")} == {
        "P-8": {"temperature": 71.3, "running": True},
        "hall-2.P 8.1": {"temperature": 120},
        "P-9": {"rpm": 900},
    }
    assert [request["title"] for request in site.lines("list", "requests")] == ["Cool hall-2.P 8.1"]


def test_curl_sends_a_pack(site, run):
    run("senml.sh")
    first = {"temperature": {"value": 71.3, "unit": "Cel"}, "oil_pressure": {"value": 190000, "unit": "Pa"}}
    assert {
        reading["at"]: reading["values"] for reading in site.lines("list", "observations", "--asset", "P-9")
    } == {
        "2026-01-05T10:00:00Z": first,
        "2026-01-05T10:01:00Z": {"temperature": {"value": 71.9, "unit": "Cel"}},
    }


def test_the_sdk_sends_in_both_modes_over_http_and_nats(site, run):
    def reading(value):
        attributes = {"id": str(value), "source": "/hall-2", "type": "plant.reading", "subject": "P-10"}
        return CloudEvent(attributes, {"values": {"temperature": value}})

    async def over_nats(message):
        client = await nats.connect(site.nats)
        await client.request("techlog.main.cmd", message.body, headers=message.headers, timeout=60)
        await client.close()

    # The page shows only the binary mode over HTTP.
    run("cloud_events.py")
    structured = to_structured_event(reading(72))
    direct = build_opener(ProxyHandler({}))
    direct.open(Request(site.http + "/v1/commands", structured.body, structured.headers)).close()
    asyncio.run(over_nats(to_structured_event(reading(73))))
    asyncio.run(over_nats(to_binary_event(reading(74))))

    readings = site.lines("list", "observations", "--asset", "P-10")
    assert sorted(reading["values"]["temperature"] for reading in readings) == [71, 72, 73, 74]


def test_standardwebhooks_takes_our_signature_and_no_other(serve, snippets, tmp_path, until):
    right, wrong = ("whsec_" + base64.b64encode(os.urandom(32)).decode() for _ in range(2))
    output = tmp_path / "output"
    with output.open("w") as file:
        env = os.environ | {"WEBHOOK_SECRET": right, "PORT": "0"}
        receiver = subprocess.Popen([sys.executable, "-c", snippets["receiver.py"]], env=env, stdout=file)
    try:
        port = until(lambda: re.match(r"listening on (\d+)\n", output.read_text()))[1]
        table = snippets["techlog.toml"].replace("https://cmms.example", f"http://127.0.0.1:{port}")
        tables = table.replace("whsec_SECRET", right) + table.replace("whsec_SECRET", wrong).replace(
            ".cmms", ".other"
        )
        (tmp_path / "techlog.toml").write_text("retries = []\n" + tables)
        site = serve("--config", tmp_path / "techlog.toml", rules=snippets["rules.toml"])

        site.run("send", stdin=json.dumps({"asset": "Kühler 7", "values": {"temperature": 120}}))

        def tries():
            return site.lines("list", "events", "--type", "delivery.attempted")

        # One for each webhook, and one for the site's own output.
        until(lambda: len(tries()) == 3)
        assert json.dumps(tries()).count("answered 401") == 1
        assert output.read_text().splitlines()[1:] == ["Cool Kühler 7"]
    finally:
        receiver.kill()
        receiver.wait()
