"""Finds where two answers differ."""

import json
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

PLACES_SHOWN = 8
CHARACTERS_SHOWN = 700


class Failure(Exception):
    """The comparison cannot pass, for the reason given."""


class Absent:
    """Stands for a field or an item that only the other answer has."""


def differences(place: str, old: Any, new: Any) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(f"{place} .{name}", old.get(name, Absent), new.get(name, Absent))
    elif isinstance(old, list) and isinstance(new, list):
        # One missing item shifts all that follow, so only the first unequal pair says anything.
        for index in range(max(len(old), len(new))):
            pair = [items[index] if index < len(items) else Absent for items in (old, new)]
            name = f" {pair[0]['id']}" if isinstance(pair[0], dict) and "id" in pair[0] else ""
            if found := list(differences(f"{place} [{index}{name}]", *pair)):
                yield from found
                return
    # 0.1.0 added up floats, and so lost the last digit. The sums are now of whole microseconds.
    elif " .mean_seconds_" in place and isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=1e-11):
            yield place, old, new
    # To Python 1, 1.0 and true are equal, but a program that reads the answer can tell them apart.
    elif type(old) is not type(new) or old != new:
        yield place, old, new


def shown(value: Any) -> str:
    text = "(absent)" if value is Absent else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= CHARACTERS_SHOWN else text[:CHARACTERS_SHOWN] + "…"


def demand_same(old: dict[str, Any], new: dict[str, Any]) -> None:
    """Each answer stands under the name of its question."""
    found = (
        difference
        for question in old | new
        for difference in differences(question, old.get(question, Absent), new.get(question, Absent))
    )
    reports = [
        f"{place}\n    0.1.0: {shown(was)}\n    new:   {shown(now)}"
        for place, was, now in islice(found, PLACES_SHOWN)
    ]
    if reports:
        raise Failure("the answers differ, first at:\n  " + "\n  ".join(reports))
