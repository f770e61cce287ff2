"""Inputs, tried with InfluxDB's own client, with paho on our listener, and on the shared payloads."""

import io
import json
import urllib.parse
import urllib.request
from datetime import UTC, datetime

import pandas
import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from paho.mqtt import publish

HOT = '[[rule]]\nid = "hot"\nwhen = "temperature > 100"\nrequest = { title = "Cool {asset}" }'


def test_influxdb_client_writes_with_gzip_a_token_and_each_precision(serve):
    site = serve(rules=HOT)
    site.env["TECHLOG_TOKEN"] = site.run("token", "create", "admin", "--role", "admin").stdout.strip()
    token = site.run("token", "create", "telegraf", "--role", "reporter").stdout.strip()
    asset, text = "Kühler 7, a=b", 'say "x" \\ y'
    with InfluxDBClient(site.http, token, org="plant", enable_gzip=True) as client:
        assert client.ping()
        write = client.write_api(SYNCHRONOUS).write
        for minute, precision in enumerate(["s", "ms", "us", "ns"]):
            point = Point("pump").tag("asset", asset).field("Temperature", 98 + minute).field("mode", text)
            write("telegraf", record=point.time(datetime(2026, 1, 5, 10, minute, tzinfo=UTC), precision))
        with pytest.raises(ApiException, match="line 1: there is no asset"):
            write("telegraf", record=Point("pump").field("temperature", 1.5))
    with InfluxDBClient(site.http, "wrong", org="plant") as client, pytest.raises(ApiException, match="401"):
        client.write_api(SYNCHRONOUS).write("telegraf", record="pump,asset=P p=1")

    assert [request["title"] for request in site.lines("list", "requests")] == [f"Cool {asset}"]
    assert {reading["values"]["mode"] for reading in site.lines("list", "observations")} == {text}
    query = urllib.parse.urlencode({"asset": asset, "metric": "temperature", "format": "csv"})
    headers = {"Authorization": f"Bearer {token}"}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(f"{site.http}/v1/series?{query}", headers=headers)) as answer:
        series = pandas.read_csv(io.BytesIO(answer.read()), parse_dates=["at"])
    assert list(zip(series["at"].dt.minute, series["value"], strict=True)) == [
        (0, 98),
        (1, 99),
        (2, 100),
        (3, 101),
    ]


def test_devices_publish_on_their_own_topics_to_our_listener(serve, shared, tmp_path, until):
    (tmp_path / "techlog.toml").write_text('inputs.hall.preset = "tasmota"\ninputs.edge.preset = "sparkplug"')
    site = serve("--config", tmp_path / "techlog.toml", "--mqtt", "0", "--flat-readings", rules=HOT)
    messages = [
        ("tele/pump7/LWT", "tasmota-lwt.txt"),
        ("tele/pump7/SENSOR", "tasmota-switch.json"),
        ("tele/pump8/SENSOR/", "tasmota-switch.json"),
        ("techlog/main/in/P-9/", "flat-with-timestamp.json"),
        ("spBv1.0/Hall2/DBIRTH/gw1/P-7", "sparkplug-dbirth.bin"),
        ("spBv1.0/Hall2/DDATA/gw1/P-7", "sparkplug-ddata.bin"),
        ("zigbee2mqtt/boiler", "zigbee2mqtt-plain.json"),
    ]
    messages = [(topic, (shared / "devices" / name).read_bytes(), 1, True) for topic, name in messages]
    publish.multiple(messages, hostname="127.0.0.1", port=urllib.parse.urlsplit(site.mqtt).port)

    until(lambda: len(site.lines("list", "observations")) == 5)
    assert {asset["id"] for asset in site.lines("list", "assets")} == {"pump7", "pump8", "P-9", "P-7"}
    assert {request["asset"] for request in site.lines("list", "requests")} == {"P-9", "P-7"}
    assert "1 message on topics that no input covers" in until(
        lambda: "on `zigbee2mqtt/boiler`" in (said := site.run("doctor").stdout) and said
    )

    publish.single(
        "tele/Boiler room/SENSOR", hostname="127.0.0.1", port=urllib.parse.urlsplit(site.mqtt).port
    )
    until(lambda: "cut off, for a topic with a space" in site.run("doctor").stdout)


def test_the_shared_payloads_are_those_that_the_tests_of_the_service_read(shared, repository):
    expected = json.loads((shared / "devices/expected.json").read_text())
    for name in ["expected.json", *expected]:
        assert (repository / "tests/devices" / name).read_bytes() == (
            shared / "devices" / name
        ).read_bytes(), name
