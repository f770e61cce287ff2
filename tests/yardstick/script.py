"""A history as steps that any binary can be given, and the means to write one."""

import json
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, Protocol
from zoneinfo import ZoneInfo

Record = dict[str, Any]
Way = Literal["http", "imported", "quiet", "nats", "inbox"]

ZONE = "Europe/Rome"
# The zone's clocks go forward an hour and a half later, so local times cross that change.
START = datetime(2025, 3, 29, 23, 30, tzinfo=UTC)


@dataclass(frozen=True)
class Body:
    """Commands that are sent together. Each is a line of text, since some are not JSON."""

    lines: list[str]
    way: Way = "http"
    as_array: bool = False

    def text(self) -> str:
        return f"[{','.join(self.lines)}]" if self.as_array else "\n".join(self.lines)


@dataclass(frozen=True)
class RuleEdit:
    source: str


@dataclass(frozen=True)
class Timer:
    """A wait for what a timer does: until this list has so many records."""

    query: str
    count: int


Step = Body | RuleEdit | Timer


@dataclass
class History:
    rules: str
    steps: list[Step] = field(default_factory=list)
    # How many steps come before an upgrade, and the time in the history at which it comes.
    midway: int = 0
    midway_at: datetime = START


class Yardstick(Protocol):
    """Release 0.1.0, which takes each step as it is written and so can say what there is to repair."""

    def take(self, step: Step) -> None: ...

    def unfinished_requests(self) -> list[Record]: ...


class Script:
    """Collects commands into bodies. Its clock only goes forward, so nothing is ever late."""

    def __init__(self, chance: random.Random, rules: str, yardstick: Yardstick) -> None:
        self.chance = chance
        self.history = History(rules)
        self.yardstick = yardstick
        self.now = START
        self.repeatable: list[Record] = []
        self.pending: list[str] = []
        self.numbers = 0

    def new_id(self, prefix: str) -> str:
        self.numbers += 1
        return f"{prefix}-{self.numbers}"

    def sometimes(self, share: float) -> bool:
        return self.chance.random() < share

    def pass_time(self, **span: float) -> None:
        self.now += timedelta(**span)

    def tick(self) -> str | int:
        """Moves the clock on a little, and spells its time in one of the ways that are taken."""
        self.now = self.now.replace(microsecond=0) + timedelta(seconds=self.chance.randint(1, 3))
        if self.sometimes(0.1):
            self.pass_time(microseconds=self.chance.randrange(1_000_000))
            return self.now.isoformat()
        local = self.now.astimezone(ZoneInfo(ZONE))
        seconds = int(self.now.timestamp())
        spellings: list[str | int] = [
            local.isoformat(),
            f"{local:%Y-%m-%d %H:%M:%S}",
            seconds,
            seconds * 1000,
        ]
        return self.chance.choice(spellings) if self.sometimes(0.3) else f"{self.now:%Y-%m-%dT%H:%M:%SZ}"

    def add(self, command: Record) -> None:
        if self.sometimes(0.1):
            command = {"by": self.chance.choice(["planner", "night shift"])} | command
        if self.sometimes(0.15):
            command = {"key": self.new_id("key")} | command
        if "key" in command or "type" not in command:
            self.repeatable.append(command)
        self.add_line(json.dumps(command, ensure_ascii=self.sometimes(0.5)))

    def add_line(self, line: str) -> None:
        self.pending.append(line)

    def give(self, type_name: str, /, **fields: object) -> None:
        self.add({"type": type_name, **fields})

    def give_now(self, type_name: str, /, **fields: object) -> None:
        self.give(type_name, at=self.tick(), **fields)

    def observe(self, asset: str, **fields: object) -> None:
        self.add({"asset": asset, "at": self.tick(), **fields})

    def read(self, asset: str, **values: object) -> None:
        self.observe(asset, values=values)

    def send(self, way: Way | None = None) -> None:
        """Ends the body. Without a way, it goes over HTTP or NATS, as an array or as JSON Lines."""
        lines, self.pending = self.pending, []
        if lines:
            ways: list[Way] = ["http", "nats"]
            self.take(Body(lines, way or self.chance.choice(ways), way is None and self.sometimes(0.3)))

    def send_singly(self) -> None:
        lines, self.pending = self.pending, []
        for line in lines:
            self.add_line(line)
            self.send()

    def take(self, step: Step) -> None:
        self.send()
        self.history.steps.append(step)
        self.yardstick.take(step)

    def unfinished(self, wanted: Callable[[Record], bool]) -> list[Record]:
        self.send()
        return [request for request in self.yardstick.unfinished_requests() if wanted(request)]

    def mark_midway(self) -> None:
        self.send()
        self.history.midway = len(self.history.steps)
        self.history.midway_at = self.now
