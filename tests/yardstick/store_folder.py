"""Makes `tests/format/0.1.0-data.tar.gz`, a data folder as release 0.1.0 left it.

Run it as `python3 tests/yardstick/store_folder.py`. `tests/service/format.rs` sends what comes next.
"""

import json
import tarfile
import tempfile
from pathlib import Path

from main import release
from script import Body
from service import serving

FIXTURE = Path(__file__).resolve().parents[1] / "format/0.1.0-data.tar.gz"
RULES = """
[[rule]]
id = "hot"
when = "temperature > 100"
clear = "temperature < 90"
request = { title = "Cool {asset}" }

[[rule]]
id = "low-oil"
when = "oil_pressure < 2"
for = "10m"
request = { title = "Check the oil on {asset}" }

[[rule]]
id = "service"
every = { metric = "hours", amount = 250 }
request = { title = "Service {asset}" }
"""
READINGS = {
    "2026-01-05T08:00:00Z": {"hours": 1000, "temperature": 70, "oil_pressure": 3},
    "2026-01-15T09:00:00Z": {"hours": 1200, "temperature": 104},
    "2026-01-15T10:00:00Z": {"oil_pressure": 1.5},
}


def without_owner(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        with serving(release(), Path(name), RULES) as service:
            for at, values in READINGS.items():
                print(service.take(Body([json.dumps({"asset": "P-7", "at": at, "values": values})])))
            service.stop()
        # It holds the passwords of that one run, and every start writes it anew.
        (Path(name) / "data/broker/nats-server.conf").unlink()
        with tarfile.open(FIXTURE, "w:gz") as tar:
            tar.add(Path(name) / "data", "data", filter=without_owner)


if __name__ == "__main__":
    main()
