"""A real machine's temperature history, sent to a running service with nats-py."""

import asyncio
import csv
import json
import tomllib

import nats


async def send(url, readings):
    client = await nats.connect(url)
    receipts = []
    for start in range(0, len(readings), 1000):
        body = json.dumps(readings[start : start + 1000]).encode()
        receipts += json.loads((await client.request("techlog.main.cmd", body, timeout=60)).data)
    await client.close()
    return receipts


def test_the_history_raises_its_requests_once(serve, shared):
    case = tomllib.loads((shared / "cases/loop-real-machine.toml").read_text())
    file, *options = (argument.replace("{data}", str(shared / "data")) for argument in case["args"])
    asset = options[options.index("--asset") + 1]
    with open(file, newline="") as rows:
        readings = [
            {"asset": asset, "at": row["timestamp"], "values": {"value": float(row["value"])}}
            for row in csv.DictReader(rows)
        ]
    # The published file repeats one hour, and the case takes its rows in time order.
    readings.sort(key=lambda reading: reading["at"])
    service = serve(rules=case["rules"])

    receipts = asyncio.run(send(service.nats, readings))

    assert [receipt["status"] for receipt in receipts] == ["accepted"] * 22_695
    expected = [json.loads(line) for line in case["expected"].splitlines()]
    for kind, count in (("episode", 50), ("request", 2)):
        wanted = [record for record in expected if record["kind"] == kind]
        fields = [name for name in wanted[0] if name != "kind"]
        found, wanted = (
            sorted(str([record[name] for name in fields]) for record in records)
            for records in (service.lines("list", kind), wanted)
        )
        assert (len(found), found) == (count, wanted)

    [before] = service.lines("status")
    service.run("import", file, *options)
    [after] = service.lines("status")
    assert after["observations"] == before["observations"] == 22_695
    assert len(service.lines("list", "episodes")) == 50

    [request] = service.lines("show", "request", "WR-1")
    assert request["rule"] in service.run("why", "WR-1").stdout
