"""Short, fixed stories on assets of their own, for what chance alone would not bring with every seed."""

from datetime import UTC, datetime, timedelta

from script import Script, Timer

NEVER = "2200-01-01T00:00:00Z"


def complete_all(script: Script, asset: str) -> None:
    for request in script.unfinished(lambda request: request["asset"] == asset):
        script.give_now("request.complete", id=request["id"])


def repair_twice(script: Script) -> None:
    """A fault escalates, its first repair fails, and its second holds."""
    rig = script.new_id("rig")
    for temperature in [105, 120, 121]:
        script.read(rig, temperature=temperature)
    complete_all(script, rig)
    script.read(rig, temperature=104)
    complete_all(script, rig)
    script.pass_time(minutes=21)
    script.read(rig, temperature=70)


def retract_evidence(script: Script) -> None:
    rig, reports = script.new_id("rig"), [script.new_id("R") for _ in range(3)]
    for report in reports:
        script.observe(rig, id=report, classes=["leak"])
    for report in reports:
        script.give_now("observation.retract", id=report, note="The wrong pump")
    script.read(rig, code=42)


def hold_back(script: Script) -> None:
    """A shelf and then a workshop visit each hold a fault until they end."""
    rig, shelf, visit = script.new_id("rig"), script.new_id("shelf"), script.new_id("visit")
    script.read(rig, temperature=70)
    script.give_now("rule.shelve", id=shelf, rule="hot", asset=rig, until=NEVER, reason="New probe")
    script.read(rig, temperature=104)
    script.give_now("rule.unshelve", id=shelf)
    script.give_now("state.observe", id=visit, asset=rig, state_type="in-workshop")
    script.read(rig, oil_pressure=1.5, speed=900)
    script.pass_time(minutes=13)
    script.read(rig, oil_pressure=1.25)
    script.give_now("state.end", id=visit)


def use_edited_rules(script: Script) -> None:
    rig = script.new_id("rig")
    script.observe(rig, classes=["seep"])
    for humidity in [75, 76, 85, 50]:
        script.read(rig, humidity=humidity, dust=humidity / 20)


def run_out_timers(script: Script) -> None:
    """On a live site these timers are due at once, so each story ends with the command that sets one."""
    script.observe("yard", classes=["litter"])
    complete_all(script, "yard")
    script.take(Timer("requests?asset=yard&status=effective", 1))

    script.observe("gate", classes=["dent"])
    script.observe("gate", classes=["dent"])
    script.take(Timer("episodes?rule=dents&status=cleared", 1))

    script.read("boiler", temperature=70)
    until = (script.now + timedelta(minutes=1)).isoformat()
    script.give_now("rule.shelve", asset="boiler", until=until, reason="Warming up")
    script.read("boiler", temperature=104)
    script.take(Timer("requests?asset=boiler", 1))
    script.pass_time(minutes=2)


def fall_due_by_calendar(script: Script, live: bool) -> None:
    """Two periods of ten days pass: on a live site by its own clock, and in a backtest by a later reading."""
    if live:
        script.now = datetime.now(UTC).replace(hour=0, minute=0, second=0) - timedelta(days=25)
    script.read("crane", load=1)
    script.take(Timer("episodes?rule=inspection", 2))
    if not live:
        script.pass_time(days=25)
        script.read("crane", load=2)
