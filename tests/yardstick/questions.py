"""What both sites are asked once they have taken a history."""

import json
import random
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any
from urllib.parse import quote

from masks import DELIVERY, MESSAGE_STATE, Mask
from rule_files import PUMPS
from script import START, History, Record
from service import Service, with_parameter

# Each kind, with its filters other than `status`, `class` and the times, and then its statuses.
KINDS = {
    "assets": ("asset model", "active retired"),
    "models": ("", ""),
    "observations": ("asset model item text", ""),
    "relationships": ("item type", ""),
    "consequences": ("item request", ""),
    "episodes": ("asset model rule request type item", "active cleared held"),
    "states": ("asset model request item type", "current ended anticipated late"),
    "state-types": ("asset model item", ""),
    "ascriptions": ("item", "suspected confirmed ruled_out"),
    "conditions": ("rule", ""),
    "evaluations": ("asset model rule request item", "true false unknown"),
    "messages": (
        "asset model request item type text",
        "draft approved queued sent failed acknowledged replaced withdrawn overdue",
    ),
    "envelopes": ("item", "queued sent failed cancelled"),
    "requests": (
        "asset model rule priority text",
        "open accepted ordered completed rejected cancelled unfinished flagged"
        " watching effective ineffective",
    ),
    "orders": ("asset model request", ""),
    "activities": ("asset item", "planned done"),
    "rules": ("", "active removed"),
    "shelves": ("asset rule", ""),
    "rejections": ("type", ""),
    "people": ("", ""),
    "organisations": ("", ""),
    "documents": ("", ""),
    "projects": ("", ""),
}
VALUES = {
    "asset": ["P-1", "Kühler 4"],
    "model": ["CP-300", "S-9"],
    "rule": ["hot", "again"],
    "request": ["WR-1", "WR-5"],
    "class": ["leak", "scoring"],
    "item": ["asset:P-2", "request:WR-1", "message:MSG-1", "state:ST-1", "model:CP-200", "project:Overhaul"],
    "type": ["overheated", "observed instance", "field input", "unknown_field"],
    "text": ["seal", "slow drip", "hot"],
    "priority": ["normal", "urgent"],
}
# `events?asset=` is left out, because 0.1.0 misses the events of the asset's requests there.
OTHERS = [
    "rule-file",
    "events?type=request.raised",
    "events?type=episode.fired&reverse=true&limit=50",
    "requests?asset=P-1&status=unfinished&priority=normal",
    "episodes?asset=P-2&rule=hot&status=cleared",
    "observations?asset=P-1&reverse=true&limit=25",
    "requests/WR-99999",
    "requests?status=opne",
    "models?asset=P-1",
    "reliability?asset=P-1",
    "reliability?rule=hot&by=model",
    "reliability?model=CP-200&limit=2",
]
RELIABILITY = [f"reliability?by={grouping}" for grouping in ["asset", "model", "class"]]
# What these say in the middle of a body does not depend on how far the outbox had come.
APART_FROM_OUTBOX = ["observations?asset=P-1", "episodes", "requests", "evaluations?rule=hot", "assets"]
# A history reads the log, which is too slow to do for every record.
HISTORIES_OF_A_KIND = 4

EVENT_NAME = re.compile(r"<(position|time) of ([^>]+)>")


@dataclass
class Log:
    """One site's events, by which a question that names an event is put in that site's own terms."""

    events: list[Record]
    mask: Mask

    @staticmethod
    def of(service: Service) -> "Log":
        events = service.get("events")
        return Log(events, Mask(events))

    def spell(self, named: re.Match[str]) -> str:
        position = self.mask.positions[named[2]]
        return str(position if named[1] == "position" else self.events[position - 1]["recorded_at"])


def path(kind: str, record: Record, mask: Mask) -> str:
    name = quote(record["id"], safe="")
    return f"{kind}/" + MESSAGE_STATE.sub(lambda number: f"<position of {mask.name(int(number[0]))}>", name)


def filters(history: History) -> Iterator[str]:
    # A range's end has a time, because later releases take a bare date as the end of that day.
    start, end = (f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in (START + timedelta(hours=1), history.midway_at))
    for kind, (names, statuses) in KINDS.items():
        yield f"{kind}?from={start}&to={end}&reverse=true&limit=37"
        yield from (f"{kind}?status={status}" for status in statuses.split())
        for name in [*names.split(), "class"]:
            yield from (f"{kind}?{name}={quote(value)}" for value in VALUES[name])
    yield f"observations?asset=P-2&from={start}&to={end}"
    yield f"reliability?from={start}&to={end}"


def about_records(chance: random.Random, lists: dict[str, list[Record]], mask: Mask) -> Iterator[str]:
    for kind, records in lists.items():
        paths = [path(kind, record, mask) for record in records]
        yield from paths
        yield from (f"{one}/history" for one in chance.sample(paths, min(len(paths), HISTORIES_OF_A_KIND)))
    yield from (f"{path('requests', request, mask)}/why" for request in lists["requests"])
    composites = (record for record in lists["observations"] if record["members"])
    yield from (f"{path('observations', composite, mask)}/tree" for composite in composites)
    for rule in lists["rules"]:
        yield from (f"rules/{rule['id']}/why-not?asset={quote(pump)}" for pump in PUMPS)


def about_the_past(chance: random.Random, log: Log, step_ends: list[int]) -> Iterator[str]:
    """The moments are in order, since 0.1.0 reads the whole log again for each one that goes back."""
    early, later = sorted(chance.sample(step_ends[len(step_ends) // 4 :], 2))
    readings = [event["position"] for event in log.events if event["type"] == "observation.recorded"]
    within_a_body = chance.choice([position for position in readings if position <= early])
    moment = f"as_of=<position of {log.mask.name(within_a_body)}>"
    yield from (with_parameter(query, moment) for query in APART_FROM_OUTBOX)
    records = ["assets/P-1", "requests/WR-1", "requests/WR-1/why", "requests/WR-1/history", "episodes/EP-1"]
    filtered = ["requests?status=open", "episodes?status=active", "states?status=current&asset=P-1"]
    for form, position in [("position", early), ("time", later)]:
        moment = f"as_of=<{form} of {log.mask.name(position)}>"
        yield from (with_parameter(query, moment) for query in [*KINDS, *RELIABILITY, *records, *filtered])


def choose(chance: random.Random, service: Service, history: History, step_ends: list[int]) -> list[str]:
    log = Log.of(service)
    lists = {kind: service.get(kind) for kind in KINDS}
    # Only the end of a step without a delivery is sure to be the same moment on both sites.
    ends = [
        end
        for start, end in pairwise(step_ends)
        if start < end and all(event["type"] != DELIVERY for event in log.events[start:end])
    ]
    return [
        *KINDS,
        *RELIABILITY,
        *OTHERS,
        *filters(history),
        *about_records(chance, lists, log.mask),
        *about_the_past(chance, log, ends),
    ]


def sample(questions: list[str]) -> list[str]:
    """Every record, every rule's state and a part of the rest, where all has been asked once already."""
    return [
        question
        for index, question in enumerate(questions)
        if question in KINDS or "/why-not" in question or index % 7 == 0
    ]


def ask(service: Service, log: Log, questions: list[str]) -> dict[str, Any]:
    answers = {question: service.get(EVENT_NAME.sub(log.spell, question)) for question in questions}
    answers["observations in all"] = service.get("status")["observations"]
    over_nats = json.dumps({"id": "WR-1", "part": "why"})
    answers[f"query.requests {over_nats}"] = service.ask_over_nats("query.requests", over_nats)
    return {question: log.mask.apply(answer) for question, answer in answers.items()}
