"""All that may differ between the answers of two binaries, each with its reason."""

import re
from datetime import UTC, datetime
from typing import Any

from script import Record

# Fields that later releases have added on purpose, each under a field that marks the answer it is in.
ADDED_FIELDS = {
    # `why` says whether the reader's clearance hides some of the evidence.
    "earlier_repairs": {"evidence_withheld"},
    # An observation says whether it waits for triage, and a request has its comments.
    "contexts": {"untriaged"},
    "evidence_retracted": {"comments"},
    # A message names the event that it tells of, and `message.approve` gives it an approval.
    "message_type": {"event", "approvals"},
    "approval": {"approval"},
    # `show` gives the properties that an asset inherits.
    "fitted": {"inherited_properties"},
    # A rule names the state type that it gives.
    "trigger": {"state"},
    # `reliability` has the figures that rest on the assets' time in service.
    "mean_seconds_between_faults": {
        *("exposed_assets", "exposure", "assumed_starts", "failure_pattern"),
        *(name + end for name in ("mtbf", "weibull_shape", "weibull_scale") for end in ("", "_low", "_high")),
    },
}

# Sentences that later releases have added to the remarks of `why-not`.
ADDED_REMARKS = {"It has not fired yet, and waits for the next reading."}

# Events that tell of the process and not of the history. Only a site that was restarted has the first.
# Later releases take a step of revision to count a meter again after a retraction.
PROCESS_EVENTS = {"service.resumed", "history.revised"}

# The outbox runs beside the writer, so a delivery can land before or after the next command of a body.
DELIVERY = "delivery.attempted"
DELIVERED = "the delivery of "

POSITION_FIELDS = {"position", "queued_position", "cause"}
# The id of a message's state holds the position of the event that began it.
MESSAGE_STATE = re.compile(r"(?<=^message-status-)\d+$")

# Every stated time is weeks in the past or a century ahead, so one between these is from the wall clock.
STARTED = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
FAR_AHEAD = "2100"
TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")
WALL_CLOCK = "(wall clock)"

# Later releases count use from the last reading before a completion, and 0.1.0 from the next, which is equal.
METER_COUNTED_FROM = re.compile(r"(has risen by \S+ of \S+) since \S+")

# Later releases also show a plain date when they refuse a time.
TIME_HINT = re.compile(r"(is not a time); write .* epoch seconds")


def without_wall_clock(text: str) -> str:
    return TIME.sub(lambda time: WALL_CLOCK if STARTED <= time[0] < FAR_AHEAD else time[0], text)


def time_spent(state: str, seconds: float) -> float | str:
    """A message moves by the wall clock, and a state that has not ended is counted up to it. No state
    that has ended lasted a week."""
    return WALL_CLOCK if state.startswith("message ") or seconds > 7 * 86_400 else seconds


class Mask:
    """Makes one site's answers comparable with another's.

    Deliveries and restarts shift the positions of all later events. So a position is not hidden, but
    replaced by a name for the event there: its number among the other events, or what it delivered.
    """

    def __init__(self, events: list[Record]) -> None:
        self.names: dict[int, str] = {}
        count = 0
        for event in events:
            if event["type"] == DELIVERY:
                self.names[event["position"]] = DELIVERED + event["data"]["envelope"]
            elif event["type"] not in PROCESS_EVENTS:
                count += 1
                self.names[event["position"]] = f"event {count}"
        self.positions = {name: position for position, name in self.names.items()}

    def name(self, position: int) -> str:
        return self.names.get(position, f"no event, at {position}")

    def apply(self, value: Any) -> Any:
        if isinstance(value, dict):
            added = {name for mark, names in ADDED_FIELDS.items() if mark in value for name in names}
            return {name: self.field(name, field) for name, field in value.items() if name not in added}
        if isinstance(value, list):
            return sorted((self.apply(item) for item in value if not is_process_event(item)), key=delivery)
        if isinstance(value, str):
            value = TIME_HINT.sub(r"\1", METER_COUNTED_FROM.sub(r"\1", value))
            return MESSAGE_STATE.sub(lambda number: self.name(int(number[0])), without_wall_clock(value))
        return value

    def field(self, name: str, value: Any) -> Any:
        if name in POSITION_FIELDS and isinstance(value, int):
            return self.name(value)
        if name == "remarks":
            return self.apply([remark for remark in value if remark not in ADDED_REMARKS])
        if name == "seconds_in_state":
            return {state: time_spent(state, seconds) for state, seconds in value.items()}
        return self.apply(value)


def is_process_event(item: Any) -> bool:
    return isinstance(item, dict) and "cause" in item and item["type"] in PROCESS_EVENTS


def delivery(item: Any) -> str:
    """A sort key that moves deliveries, and the states that they began, behind the rest of a list."""
    is_event_or_state = isinstance(item, dict) and ("cause" in item or "since" in item)
    position = str(item.get("position")) if is_event_or_state else ""
    return position if position.startswith(DELIVERED) else ""
