"""Compares live sites: a new one, one that was upgraded midway, and one restored from an archive."""

import random
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import completeness
import questions
import rule_files
from backtests import backtest
from differences import demand_same
from histories import Plant
from masks import Mask
from questions import Log
from script import Body, History, Record, Script, Step
from service import Service, serving

ROUNDS = 32


class Recording:
    """A site, with its answer to each step so far and the position at which that step ended."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.answers: list[Record] = []
        self.step_ends: list[int] = []

    def take(self, step: Step) -> None:
        self.answers.append(self.service.take(step))
        self.step_ends.append(self.service.get("status")["position"])

    def unfinished_requests(self) -> list[Record]:
        return list(self.service.get("requests?status=unfinished"))


@dataclass
class Expected:
    """A history, and all that 0.1.0 made of it without a restart."""

    history: History
    receipts: dict[str, Any]
    events: dict[str, Any]
    questions: list[str]
    answers: dict[str, Any]
    backtest: dict[str, Any]
    archive: Path


def receipts(history: History, answers: list[Record], mask: Mask) -> dict[str, Any]:
    """Each receipt stands under its command, so that a difference shows what was sent."""
    named = {}
    for number, (step, answer) in enumerate(zip(history.steps, mask.apply(answers), strict=True), 1):
        lines = step.lines if isinstance(step, Body) else []
        each = answer.pop("receipts", [])
        named[f"step {number}"] = answer | {"receipts": len(each)}
        for index, (line, receipt) in enumerate(zip(lines, each, strict=False), 1):
            named[f"step {number}, receipt {index}, for {line[:200]}"] = receipt
    return named


def backtest_of_log(service: Service, history: History) -> dict[str, Any]:
    (service.folder / "tried.toml").write_text(history.rules, encoding="utf-8")
    result = backtest(service.binary, service.folder, "--rules", "tried.toml", "--url", service.http)
    return {"backtest of the site's own log": Mask([]).apply(result)}


def record(seed: int, old: Path, folder: Path) -> Expected:
    chance = random.Random(f"live {seed}")
    rules = rule_files.first_rules(chance, live=True)
    with serving(old, folder, rules) as service:
        recording = Recording(service)
        history = Plant(Script(chance, rules, recording), ROUNDS, live=True).write()
        (folder / "steps.txt").write_text("".join(f"{step}\n" for step in history.steps), encoding="utf-8")
        log = Log.of(service)
        asked = questions.choose(chance, service, history, recording.step_ends)
        answers = questions.ask(service, log, asked)

        completeness.check_commands(service.call("GET", "/openapi.json")[1], history, recording.answers)
        completeness.check_rules(rules, answers["episodes"], answers["requests"])
        completeness.check_records(answers, log.events)
        completeness.check_midway(history, service.get("episodes"))

        service.command("audit", "export", "site.archive")
        return Expected(
            history,
            receipts(history, recording.answers, log.mask),
            {"events": log.mask.apply(log.events)},
            asked,
            answers,
            backtest_of_log(service, history),
            folder / "site.archive",
        )


def compare_site(
    expected: Expected, service: Service, answers: list[Record] | None, asked: list[str]
) -> None:
    """The events come first: the earliest that differs is the cause of most other differences."""
    log = Log.of(service)
    demand_same(expected.events, {"events": log.mask.apply(log.events)})
    if answers is not None:
        demand_same(expected.receipts, receipts(expected.history, answers, log.mask))
    given = questions.ask(service, log, asked)
    demand_same({question: expected.answers[question] for question in given}, given)


def audit(service: Service, *archive: str) -> None:
    service.command("audit", "verify", *archive)
    service.command("audit", "replay", *archive)


def compare_new_site(expected: Expected, new: Path, folder: Path) -> str:
    with serving(new, folder, expected.history.rules) as service:
        answers = [service.take(step) for step in expected.history.steps]
        compare_site(expected, service, answers, expected.questions)
        demand_same(expected.backtest, backtest_of_log(service, expected.history))
    return f"{len(expected.receipts)} receipts, {len(expected.answers)} answers"


def compare_upgraded_site(expected: Expected, old: Path, new: Path, folder: Path, cleanly: bool) -> str:
    history = expected.history
    with serving(old, folder, history.rules) as service:
        answers = [service.take(step) for step in history.steps[: history.midway]]
        if cleanly:
            service.stop()
    with serving(new, folder) as service:
        answers += [service.take(step) for step in history.steps[history.midway :]]
        compare_site(expected, service, answers, questions.sample(expected.questions))
        audit(service)
        service.command("audit", "export", "mixed.archive")
        audit(service, "mixed.archive")
    return f"after {'a clean stop' if cleanly else 'kill -9'}; the mixed log verifies and replays"


def compare_restored_site(expected: Expected, new: Path, folder: Path) -> str:
    with serving(new, folder) as service:
        audit(service, str(expected.archive))
        service.command("audit", "restore", str(expected.archive))
        # An archive leaves out the bytes of refused messages.
        emptied = {
            question: answer | {"body": None}
            for question, answer in expected.answers.items()
            if question.startswith("rejections/") and "body" in answer
        }
        archived = replace(expected, answers=expected.answers | emptied)
        compare_site(archived, service, None, questions.sample(expected.questions))
    return "the archive of 0.1.0 verifies, replays and restores"
