"""What people record: between them, these give every type of command."""

from script import Record, Script


def reference(kind: str, name: str) -> Record:
    return {"kind": kind, "id": name}


def define_states(script: Script) -> None:
    for name in ["in-workshop", "running", "stopped", "inoperable", "tank empty", "battery flat"]:
        script.give("state_type.define", id=name, description=f"It is {name}")
    script.give("state_type.relate", name="leads to", relating="running", related="stopped")
    script.give("state_type.relate", name="contains", relating="inoperable", related="tank empty")
    causes = ["tank empty", "battery flat"]
    script.give("state_type.relate", name="causes", relating=causes, related="inoperable")
    script.give("state_type.assign", id="stopped", item=reference("model", "CP-200"), role="possible")


def overhaul(script: Script, pump: str) -> None:
    """One job on a part of the pump, from its registration to its retirement."""
    part = script.new_id("seal")
    script.give("asset.register", id=part, name="Shaft seal", model="S-9", fitted_to=pump)
    script.give("item.register", kind="document", id=script.new_id("manual"))
    request, order, activity = plan_work(script, part)
    report = report_findings(script, part, activity)
    script.give("consequence.record", observation=report, requests=reference("order", order))
    diagnose(script, part)
    measure(script, part, activity)
    annotate(script, part, request)
    correspond(script, report)
    import_past(script, part)
    script.give_now("request.complete", id=request, note="Seal changed")
    # Later releases flag what is unfinished at a retirement.
    for left in script.unfinished(lambda left: left["asset"] == part):
        script.give_now("request.cancel", id=left["id"])
    script.give_now("asset.retire", id=part)
    script.read(part, temperature=120)
    script.send("http")


def plan_work(script: Script, part: str) -> tuple[str, str, str]:
    request, order, plan, activity = (script.new_id(name) for name in ["job", "order", "plan", "work"])
    priority = script.chance.choice(["low", "normal", "high", "urgent"])
    script.give_now("request.raise", id=request, asset=part, title="Change the seal", priority=priority)
    script.give_now("request.accept", id=request, note="Agreed")
    script.give_now("order.issue", id=order, name="Seals", requests=[request])
    script.give_now("activity.record", id=plan, name="Strip", planned=True, asset=part, order=order)
    script.give_now("activity.record", id=activity, name="Strip", asset=part, order=order, plan=plan)
    for ending in ["request.reject", "request.cancel"]:
        idea = script.new_id("idea")
        script.give_now("request.raise", id=idea, model="S-9", title="Redesign", description="Two\nlines")
        script.give_now(ending, id=idea, note="Not now")
    return request, order, activity


def report_findings(script: Script, part: str, activity: str) -> str:
    report, composite = script.new_id("R"), script.new_id("pattern")
    script.observe(
        part,
        id=report,
        name="Wear",
        description="Scored at 40 °C",
        classes=["wear"],
        observed_during=activity,
        observer={"person": "fitter", "organisation": "Depot"},
        observed_by=["camera-1"],
        contexts=[reference("project", "Overhaul")],
        about=[reference("document", "Drawing 4")],
        files=[{"name": "seal.jpg", "address": "archive/seal.jpg", "hash": "00ff"}],
    )
    script.give("class.assign", item=reference("observation", report), **{"class": "scoring"})
    pattern = {"id": composite, "model": "S-9", "description": "Seals wear early", "security": "restricted"}
    script.add(pattern | {"at": script.tick()})
    script.give("observation.relate", relating=report, related=composite, role="observed instance")
    script.give("observation.relate", relating=composite, related=report, role="observed instance")
    script.give("observation.assign", id=report, item=reference("model", "S-9"), role="suspect")
    return report


def diagnose(script: Script, part: str) -> None:
    running, symptom, guess, finding = (script.new_id(name) for name in ["run", "symptom", "guess", "found"])
    script.give_now("state.observe", id=running, asset=part, state_type="running")
    script.give_now("state.transition", asset=part, to="stopped", **{"from": "running"})
    script.give_now("state.observe", id=symptom, asset=part, name="No start")
    script.give_now("state.ascribe", id=guess, state=symptom, state_type="battery flat", status="suspected")
    script.give_now("state.ascribe", state=symptom, state_type="battery flat", status="ruled_out")
    script.give_now("state.ascribe", id=finding, state=symptom, state_type="tank empty", status="confirmed")
    script.give("ascription.relate", name="settles", relating=finding, related=guess)
    script.give("state.relate", name="follows", relating=symptom, related=running)
    script.give_now("state.end", id=symptom)
    script.give("state.observe", item=reference("person", "fitter"), anticipated=True, at="2198-01-01T00:00Z")


def measure(script: Script, part: str, activity: str) -> None:
    condition, evaluation = script.new_id("worn"), script.new_id("measured")
    gap = {"name": "gap", "value": {"value": 0.4, "unit": "mm"}, "related": {"parameter": "gap"}}
    script.give("condition.define", id=condition, name="The seal is worn", parameters=[{"name": "gap"}])
    script.give_now(
        "evaluation.record", id=evaluation, condition=condition, result=True, asset=part, parameters=[gap]
    )
    script.give("evaluation.assign", id=evaluation, item=reference("activity", activity))


def annotate(script: Script, part: str, request: str) -> None:
    item = reference("request", request)
    script.give_now("approval.assign", item=item, status="approved", approver={"person": "planner"})
    script.give("date.assign", item=item, role="due", date="2025-06-01")
    script.give("party.assign", item=reference("asset", part), role="owner", organisation="Works")
    script.give("security.assign", item=item, level="confidential")


def correspond(script: Script, report: str) -> None:
    first, second = script.new_id("M"), script.new_id("M")
    contents = [reference("observation", report), {"id": "photo", "item_type": "image", "access": "Ask"}]
    script.give_now("message.create", id=first, message_type="field input", contents=contents)
    script.give("message.approve", id=first, note="Fit to send")
    script.give("message.send", id=first)
    # The body ends here so that the delivery cannot race with the acknowledgement. It goes over
    # HTTP because a sender on NATS has the lowest clearance, and some of these records are classified.
    script.send("http")
    script.give("message.acknowledge", id=first)
    script.give_now("message.create", id=second, message_type="field input", purpose="A better photo")
    script.give("message.relate", relating=first, related=second, relation_type="replaces")
    script.give("message.withdraw", id=second, note="Sent by hand")


def import_past(script: Script, part: str) -> None:
    message = script.new_id("M")
    script.send("http")
    script.give_now("message.create", id=message, message_type="synchronization")
    # In this command, release 0.1.0 reads a time without an offset as UTC, and not in the site's zone.
    for status in ("queued", "sent"):
        script.tick()
        script.give("message.track", id=message, status=status, at=script.now.isoformat())
    envelope = {"id": script.new_id("by-post"), "destination": "maker", "queued_at": script.now.isoformat()}
    script.give("envelope.record", message=message, status="sent", **envelope)
    script.send("imported")
    script.give_now("request.raise", asset=part, title="Paint it")
    script.send("quiet")
