"""Makes `tests/format/VERSION-data.tar.gz`, a data folder as a release left it.

Run it as `python3 tests/yardstick/store_folder.py PATH-TO-TECHLOG`. `tests/service/format.rs` sends what
comes next.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from script import Body
from service import serving

FIXTURES = Path(__file__).resolve().parents[1] / "format"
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
    binary = Path(sys.argv[1]).resolve()
    version = subprocess.check_output([binary, "--version"], text=True).split()[1]
    with tempfile.TemporaryDirectory() as name:
        with serving(binary, Path(name), RULES) as service:
            for at, values in READINGS.items():
                print(service.take(Body([json.dumps({"asset": "P-7", "at": at, "values": values})])))
            service.stop()
        # It holds the passwords of that one run, and every start writes it anew.
        (Path(name) / "data/broker/nats-server.conf").unlink()
        with tarfile.open(FIXTURES / f"{version}-data.tar.gz", "w:gz") as tar:
            tar.add(Path(name) / "data", "data", filter=without_owner)


if __name__ == "__main__":
    main()
