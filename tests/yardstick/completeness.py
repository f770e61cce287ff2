"""Fails a history that no longer brings about all that it is meant to, judged by what 0.1.0 made of it."""

import json
import tomllib
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from differences import Failure
from histories import CARRIED
from questions import KINDS
from script import Body, History, Record

RULE_KINDS = ["when", "report", "recurs", "silent", "every"]
RULE_KEYS = ["for", "clear", "clear_for", "unless", "state", "verify_for", "assets", "models"]
REFUSALS = [
    "invalid_json",
    "unknown_type",
    "unknown_field",
    "missing_field",
    "invalid_value",
    "invalid_time",
    "future_time",
    "too_large",
    "not_found",
    "id_taken",
    "key_reused",
    "cycle",
    "forbidden_move",
]
DERIVED_EVENTS = [
    "episode.extended",
    "episode.cleared",
    "episode.held",
    "episode.attached",
    "request.escalated",
    "request.verified",
    "request.flagged",
    "delivery.attempted",
]


def demand(what: str, wanted: Iterable[str], found: Iterable[str]) -> None:
    if missing := sorted(set(wanted) - set(found)):
        raise Failure(f"the history lacks {what}: {', '.join(missing)}")


def check_rules(source: str, episodes: list[Record], requests: list[Record]) -> None:
    rules = tomllib.loads(source)["rule"]
    demand("an episode of", (rule["id"] for rule in rules), (episode["rule"] for episode in episodes))
    demand("a rule with", RULE_KINDS + RULE_KEYS, (key for rule in rules for key in rule))
    demand("a repair that is", ["effective", "ineffective"], (request["outcome"] for request in requests))


def check_commands(openapi: Record, history: History, answers: list[Record]) -> None:
    """The types of command are those that the binary of 0.1.0 itself lists."""
    types = [
        one["$ref"].split("/command.")[1] for one in openapi["components"]["schemas"]["Command"]["anyOf"]
    ]
    bodies = [
        (step, answer) for step, answer in zip(history.steps, answers, strict=True) if "receipts" in answer
    ]
    sent = [
        pair
        for body, answer in bodies
        if isinstance(body, Body)
        for pair in zip(body.lines, answer["receipts"], strict=True)
    ]
    accepted = [json.loads(line) for line, receipt in sent if receipt["status"] == "accepted"]
    demand("an accepted", types, (command.get("type", "observation.record") for command in accepted))
    demand("a refusal as", REFUSALS, (receipt["error"]["code"] for _, receipt in sent if "error" in receipt))
    repeated = [json.loads(line) for line, receipt in sent if receipt["status"] == "duplicate"]
    demand("a duplicate with", ["key", "id", "at"], (field for command in repeated for field in command))
    edits = (answer.get("receipt", {}).get("status", "refused") for answer in answers if "receipt" in answer)
    demand("a rule edit that is", ["accepted", "duplicate", "refused"], edits)


def check_records(answers: dict[str, Any], events: list[Record]) -> None:
    demand("any of the", KINDS, (kind for kind in KINDS if answers[kind]))
    demand("the event", DERIVED_EVENTS, (event["type"] for event in events))
    timers = (timer for event in events if event["type"] == "timer.fired" for timer in event["data"]["timer"])
    demand("a timer of the kind", ["rule", "lapse", "release", "verify"], timers)


def check_midway(history: History, episodes: list[Record]) -> None:
    """An upgrade proves little unless something is under way when it comes."""

    def is_before(time: str | None, minutes: int = 0) -> bool:
        limit = history.midway_at - timedelta(minutes=minutes)
        return time is not None and datetime.fromisoformat(time) <= limit

    def spans(start: str, end: str) -> bool:
        carried = (episode for episode in episodes if episode["asset"] == CARRIED)
        return any(is_before(episode[start]) and not is_before(episode[end]) for episode in carried)

    # A meter is part-way if its last two rounds before the upgrade did not fire, and a later one does.
    next_firings: dict[tuple[str, str], str] = {}
    for episode in episodes:
        if episode["rule"] in ("service", "overhaul") and not is_before(episode["fired_at"], minutes=10):
            next_firings.setdefault((episode["rule"], episode["asset"]), episode["fired_at"])
    found = {
        "a wait": spans("since", "fired_at"),
        "a fault": spans("fired_at", "cleared_at"),
        "a meter": any(not is_before(time) for time in next_firings.values()),
    }
    demand("under way at its middle", found, (what for what, is_there in found.items() if is_there))
