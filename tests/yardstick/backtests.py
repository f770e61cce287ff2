"""Compares `backtest --json`, whose clock is the history's own, so that every kind of timer fires in turn."""

import csv
import json
import random
from pathlib import Path

import completeness
import rule_files
from differences import Failure, demand_same
from histories import Plant
from masks import Mask
from script import START, ZONE, Body, Record, Script, Step
from service import run

ROUNDS = 72
COMMANDS = "commands.jsonl"


def backtest(binary: Path, folder: Path, *words: str) -> Record:
    done = run(binary, folder, "backtest", "--json", *words)
    records = [json.loads(line) for line in done.stdout.splitlines()]
    if not records:
        raise Failure(f"the backtest of {binary} printed nothing:\n{done.stderr[-2000:]}")
    # The rest of standard error is advice, to which later releases add the rules' blind spots.
    refusals = [line for line in done.stderr.splitlines() if line.startswith(f"{COMMANDS}:")]
    return {"exit status": done.returncode, "refusals": refusals, "records": records}


def of_kind(kind: str, result: Record) -> list[Record]:
    return [record for record in result["records"] if record["kind"] == kind]


class CommandFile:
    """Writes the history to a file, and finds the unfinished requests by a backtest of it so far."""

    def __init__(self, old: Path, folder: Path) -> None:
        self.old = old
        self.folder = folder

    def take(self, step: Step) -> None:
        if isinstance(step, Body):
            with (self.folder / COMMANDS).open("a", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in step.lines)

    def unfinished_requests(self) -> list[Record]:
        result = backtest(self.old, self.folder, "--timezone", ZONE, "--rules", "rules.toml", COMMANDS)
        return [request for request in of_kind("request", result) if request["finished_at"] is None]


def write_table(chance: random.Random, path: Path) -> None:
    """A table has a reader of its own. Some cells are empty, and some are no number."""
    ranges = {"temperature": (80, 125), "oil_pressure": (1, 3), "speed": (500, 1500), "vibration": (4, 10)}
    ranges |= {"level": (80, 110), "flow": (3, 9), "volts": (200, 250), "amps": (8, 14)}
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["asset", "at", *ranges, "mode", "running"])
        for row in range(1_000):
            numbers = [chance.randint(4 * low, 4 * high) / 4 for low, high in ranges.values()]
            cells = [chance.choice(["", "ERR"]) if chance.random() < 0.04 else number for number in numbers]
            flags = [chance.choice(["auto", "trip"]), chance.choice(["true", "false"])]
            at = int(START.timestamp()) + 50 * row
            table.writerow([chance.choice(list(rule_files.PUMPS)), at, *cells, *flags])


def compare(seed: int, old: Path, new: Path, folder: Path) -> str:
    chance = random.Random(f"backtest {seed}")
    rules = rule_files.first_rules(chance, live=False)
    files = {
        "rules.toml": rules,
        "edited.toml": rule_files.edits(rules)[-1],
        "table.toml": rule_files.METRICS + "".join(rule_files.conditions(chance)),
    }
    for name, source in files.items():
        (folder / name).write_text(source, encoding="utf-8")
    Plant(Script(chance, rules, CommandFile(old, folder)), ROUNDS, live=False).write()
    write_table(chance, folder / "table.csv")

    runs = [
        f"--timezone {ZONE} --rules rules.toml --against edited.toml {COMMANDS}",
        "--rules table.toml table.csv",
    ]
    was, now = (
        {f"backtest {words}": Mask([]).apply(backtest(binary, folder, *words.split())) for words in runs}
        for binary in (old, new)
    )
    of_commands = was[f"backtest {runs[0]}"]
    completeness.check_rules(rules, of_kind("episode", of_commands), of_kind("request", of_commands))
    demand_same(was, now)
    return f"{sum(len(result['records']) for result in was.values())} records"
