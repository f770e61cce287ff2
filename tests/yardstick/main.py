"""Gives seeded histories to release 0.1.0 and to another binary, and demands the same answers."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import backtests
import live
from differences import Failure


def release() -> Path:
    found = subprocess.run([Path(__file__).with_name("release")], stdout=subprocess.PIPE, text=True)
    if found.returncode != 0:
        sys.exit("release 0.1.0 could not be had")
    return Path(found.stdout.strip())


def passes(seed: int, name: str, check: Callable[[], str]) -> bool:
    started = time.monotonic()
    try:
        outcome = check()
    except Failure as failure:
        print(f"FAILED  seed {seed}, {name}: {failure}", flush=True)
        return False
    except Exception:
        # A binary that crashes or answers in another shape must still name its seed and keep its files.
        print(f"FAILED  seed {seed}, {name}: {traceback.format_exc()}", flush=True)
        return False
    print(f"ok      seed {seed}, {name}: {outcome} ({time.monotonic() - started:.0f} s)", flush=True)
    return True


def compare(seed: int, old: Path, new: Path, folder: Path) -> bool:
    recorded: list[live.Expected] = []

    def record() -> str:
        recorded.append(live.record(seed, old, folder / "old"))
        return f"{len(recorded[0].history.steps)} steps, with every type of command and kind of rule"

    checks: dict[str, Callable[[], str]] = {
        "new site": lambda: live.compare_new_site(recorded[0], new, folder / "new"),
        "upgrade": lambda: live.compare_upgraded_site(recorded[0], old, new, folder / "mixed", seed % 2 == 0),
        "restore": lambda: live.compare_restored_site(recorded[0], new, folder / "restored"),
    }
    results = [passes(seed, "backtest", lambda: backtests.compare(seed, old, new, folder))]
    if not passes(seed, "history", record):
        return False
    results += [passes(seed, name, check) for name, check in checks.items()]
    return all(results)


def try_seed(old: Path, new: Path, seed: int) -> bool:
    folder = Path(tempfile.mkdtemp(prefix=f"yardstick-{seed}-"))
    if compare(seed, old, new, folder):
        shutil.rmtree(folder)
        return True
    print(f"The files are in {folder}. To repeat: tests/yardstick/run --seed {seed} {new}", flush=True)
    return False


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/yardstick/run", description=__doc__)
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="how many seeds (default: 2, or 1 with --seed)"
    )
    parser.add_argument("--seed", type=int, metavar="S", help="the first seed (default: 1)")
    parser.add_argument("binary", type=Path, metavar="PATH-TO-TECHLOG")
    options = parser.parse_args()
    first = 1 if options.seed is None else options.seed
    count = options.seeds if options.seeds is not None else 2 if options.seed is None else 1
    if count < 1:
        parser.error("--seeds must be at least 1")
    if not options.binary.is_file():
        parser.error(f"there is no file {options.binary}")

    # Much of a seed's time goes in waiting for syncs, so two run at once.
    with ProcessPoolExecutor(2) as pool:
        results = list(
            pool.map(partial(try_seed, release(), options.binary.resolve()), range(first, first + count))
        )
    print(f"{sum(results)} of {count} seeds passed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
