"""Makes `tests/format/0.1.0-units.log`, an archive in which release 0.1.0 dropped or misread units.

Run it as `python3 tests/yardstick/store_units.py`. `tests/service/format.rs` replays it.
"""

import json
import tempfile
import urllib.request
from pathlib import Path

from main import release
from script import Body
from service import serving

FIXTURE = Path(__file__).resolve().parents[1] / "format/0.1.0-units.log"
RULES = """
metrics.t.unit = "degC"
metrics.p.unit = "bar"
metrics.q.unit = "Deg C"

[[rule]]
id = "hot"
when = "t > 80 or q > 80"

[[rule]]
id = "low"
when = "p < 2"
"""
VALUES = [("t", 95, "Deg C"), ("t", 300, "K{oil}"), ("t", 20, "degC"), ("q", 95, "Deg C"), ("p", 0.3, "mpa")]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, serving(release(), Path(name), RULES) as service:
        for minute, (metric, value, unit) in enumerate(VALUES):
            values = {metric: {"value": value, "unit": unit}}
            reading = {"asset": "P-7", "at": f"2026-01-05T10:0{minute}:00Z", "values": values}
            print(service.take(Body([json.dumps(reading)])))
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{service.http}/v1/audit/archive") as archive:
            FIXTURE.write_bytes(archive.read())


if __name__ == "__main__":
    main()
