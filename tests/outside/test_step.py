"""PLCS exports against the AP239 schema, and other tools' STEP files through our reader."""

import json
import re
import subprocess
import sys
import tomllib
from collections import Counter

import pytest
from steputils import p21

KINDS = {
    "asset": "P-7",
    "model": "CP-200",
    "observation": "R-17",
    "relationship": "same",
    "consequence": "to-check",
    "state": "S-1",
    "state_type": "inoperable",
    "ascription": "A-3",
    "condition": "C-1",
    "evaluation": "E-1",
    "message": "M-1",
    "envelope": "ENV-1",
    "request": "WR-1",
    "order": "WO-1",
    "activity": "check",
    "person": "fitter",
    "organisation": "Depot",
    "document": "Manual 4",
    "project": "Overhaul",
    "resource": "Bay 2",
}
NOT_CARRIED = {
    "position",
    "recorded_at",
    "by",
    "actor",
    "queued_position",
    "episode",
    "episodes",
    "notify",
    "late",
}


def carried(value):
    if isinstance(value, dict):
        return {name: carried(field) for name, field in value.items() if name not in NOT_CARRIED}
    if isinstance(value, list):
        return [carried(member) for member in value]
    return "" if str(value).startswith("message-status-") else value


def records(service, kind):
    return sorted(json.dumps(carried(record)) for record in service.lines("list", kind))


def check_and_bring_back(origin, serve, shared, until):
    until(lambda: not origin.lines("list", "envelopes", "--status", "queued"))
    origin.run("step", "export", "site.stp")
    file, step = origin.folder / "site.stp", shared / "step"
    checker = [sys.executable, "-B", step / "check_p21.py", step / "schemas/ap239_ed2_arm_lf.exp", file]
    checked = subprocess.run(checker, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout[:3000] + checked.stderr

    copy = serve()
    [counts] = copy.lines("step", "import", file)
    assert counts["not_kept"] == {}
    for kind in KINDS:
        assert records(copy, kind) == records(origin, kind), kind
    assert copy.lines("step", "import", file)[0]["accepted"] == 0
    return copy


def links_and_notes(item):
    """Everything that can name a record, or be said of one."""
    yield {"asset": "P-7", "name": "Linked", "about": [item], "contexts": [item]}
    yield {"type": "observation.assign", "id": "R-18", "item": item}
    yield {"type": "state_type.assign", "id": "tank empty", "item": item}
    yield {"type": "evaluation.assign", "id": "E-1", "item": item}
    yield {"type": "state.observe", "item": item}
    yield {"type": "condition.define", "parameters": [{"name": "p", "item": item}]}
    yield {"type": "evaluation.record", "condition": "C-1", "result": False, "parameters": [{"item": item}]}
    yield {"type": "message.create", "message_type": "note", "contents": [item], "defined_by": [item]}
    yield {"type": "approval.assign", "item": item, "status": "seen", "approver": {"person": "planner"}}
    yield {"type": "class.assign", "item": item, "class": "audited"}
    yield {"type": "date.assign", "item": item, "role": "review", "date": "2027-01-01"}
    yield {"type": "party.assign", "item": item, "role": "owner", "organisation": "Depot"}
    yield {"type": "security.assign", "item": item, "level": "restricted"}


def test_every_kind_of_record_and_link_fits_the_schema(serve, shared, repository, until):
    origin = serve(rules=(repository / "tests/step/rules.toml").read_text())
    origin.run("send", repository / "tests/step/every_kind.jsonl")
    # These are written as other entities than the records above.
    others = [("relationship", name) for name in ("types", "states", "findings")] + [("ascription", "A-1")]
    items = [{"kind": kind, "id": name} for kind, name in [*KINDS.items(), *others]]
    commands = [command for item in items for command in links_and_notes(item)]
    origin.run("send", stdin=json.dumps(commands))
    check_and_bring_back(origin, serve, shared, until)


def test_another_tool_finds_the_links_in_the_standards_own_form(serve, repository):
    origin = serve(rules=(repository / "tests/step/rules.toml").read_text())
    origin.run("send", repository / "tests/step/every_kind.jsonl")
    origin.run("step", "export", "site.stp")
    file = p21.readfile(origin.folder / "site.stp")

    def each(entity):
        return [instance.entity.params for instance in file if instance.entity.name == entity]

    def at(reference, *path):
        """Follows attributes by their places, and gives the first attribute of where that ends."""
        for index in [*path, 0]:
            reference = file[reference].entity.params[index]
        return reference

    parties = each("ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT")
    people = {
        (role, at(items[0]), at(party, 0))
        for party, role, items in parties
        if file[party].entity.name == "PERSON_IN_ORGANIZATION"
    }
    assert {("observer", "R-17", "fitter"), ("observer", "R-17", "day-shift")} <= people
    assert ("assigned to", "WR-2", "second shift") in people
    criteria = {(at(condition), at(state_type)) for condition, state_type in each("CONDITION_ASSIGNMENT")}
    assert criteria == {("low-oil version 1", "oil low"), ("Seal is dry", "Will not run")}
    [(_, _, effects, causes)] = each("AND_STATE_CAUSE_EFFECT_DEFINITION")
    assert ([*map(at, effects)], [*map(at, causes)]) == (["Will not run"], ["battery flat", "tank empty"])
    used = [(name, target) for name, _, _, target in each("CONDITION_EVALUATION_PARAMETER")]
    values = [
        (name, target) for name, target in used if file[target].entity.name == "PROPERTY_REPRESENTATION"
    ]
    assert {("oil_pressure", "P-7"), ("drops", "Sensor 3")} <= {
        (name, at(value, 1, 3, 5)) for name, value in values
    }
    assert {("asset", "P-7"), ("sensor", "Logger 2")} <= {(name, at(target)) for name, target in used}
    approvers = {(at(party, 0), at(party, 1)) for party, *_ in each("APPROVING_PERSON_ORGANIZATION")}
    assert ("planner", "Depot") in approvers
    [authors] = [authors for name, _, _, authors, _ in each("MESSAGE") if name == "M-4"]
    assert (at(authors[0], 0), at(authors[0], 1)) == ("fitter", "Depot")
    assert ("Seal ordered", "WR-2") in {
        (at(text), at(items[0])) for text, items in each("DESCRIPTION_TEXT_ASSIGNMENT")
    }
    assert ("limit", "CP-200") in {(name, at(view, 5)) for _, name, _, view in each("ASSIGNED_PROPERTY")}


def test_revisions_and_long_texts_fit_the_schema(serve, shared, until):
    origin = serve(rules="[[rule]]\nid = 'low'\nwhen = 'oil < 2'\nfor = '10m'")
    readings = [("P-1", "10:00", 1), ("P-1", "10:10", 1), ("P-2", "10:00", 1), ("P-2", "10:10", 1)]
    for asset, time, oil in [*readings, ("P-1", "10:05", 3), ("P-2", "09:50", 1)]:
        origin.run(
            "send", stdin=json.dumps({"asset": asset, "at": f"2026-01-05T{time}Z", "values": {"oil": oil}})
        )
    origin.run("send", stdin=json.dumps({"asset": "P-1", "description": "Öl läuft. " * 5000}))
    assert len(origin.lines("list", "states", "--status", "withdrawn")) == 1
    check_and_bring_back(origin, serve, shared, until)
    strings = re.findall(r"'(?:[^']|'')*'", (origin.folder / "site.stp").read_text())
    assert 30_000 < max(map(len, strings)) <= 32_769


def test_the_airliners_defects_are_composites_that_travel(serve, shared, until):
    case = tomllib.loads((shared / "cases/table-real-airliners.toml").read_text())
    origin = serve(rules=case["rules"])
    origin.run("import", *(argument.replace("{data}", str(shared / "data")) for argument in case["args"]))
    episodes = origin.lines("list", "episodes")
    assert Counter(episode["rule"] for episode in episodes) == {"repeat-defect": 15, "fleet-defect": 7}

    copy = check_and_bring_back(origin, serve, shared, until)

    observations = copy.lines("list", "observations")
    composites = {record["id"]: len(record["members"]) for record in observations if record["members"]}
    assert composites == {episode["observation"]: episode["members"] for episode in episodes}
    assert (len(composites), len(observations)) == (22, 486 + 22)


@pytest.mark.parametrize("edition", [1, 2])
def test_the_examples_of_both_editions_import(serve, shared, tmp_path, edition):
    # Their dates must lie in the past on any machine's clock.
    file = tmp_path / "example.stp"
    file.write_text((shared / f"step/example_ed{edition}.stp").read_text().replace("2026", "2024"))
    service = serve()
    assert service.lines("step", "import", file)[0]["not_kept"] == {}
    [observation] = service.lines("show", "observation", "OBS-1")
    assert (observation["description"], observation["at"]) == (
        "It's leaking at 80 °C",
        "2024-12-21T09:30:00Z",
    )
    assert observation["observer"] == {"person": "Jo Doe", "organisation": "Example"}
    assert [request["orders"] for request in service.lines("list", "requests")] == [["WO-1"]]
    assert service.lines("step", "import", file)[0]["accepted"] == 0


def test_every_sample_parses_and_is_refused_by_its_schema(serve, shared):
    service, samples = serve(), sorted((shared / "step/samples").iterdir())
    assert len(samples) >= 7
    for sample in samples:
        [found] = service.lines("step", "inspect", sample)
        theirs = p21.loads(re.sub(r"[^\x00-\x7f]", "?", sample.read_text(encoding="latin-1")))
        assert sum(found["instances"].values()) == sum(len(data.instances) for data in theirs.data), sample
        assert f"`{found['schemas'][0]}`" in service.run("step", "import", sample, code=1).stderr
        assert not any(re.search(r"\\X[024]?\\", text) for text in texts(service, sample)), sample


def texts(techlog, file):
    return [
        text for instance in techlog.lines("step", "inspect", file, "--texts") for text in instance["texts"]
    ]


def test_the_samples_strings_are_decoded(techlog, shared):
    samples = shared / "step/samples"
    assert texts(techlog, samples / "strings.p21") == ["it's", "a\\b", "é", "Ω", "🙂", "Ä", "Ä"]
    assert texts(techlog, samples / "ed3_utf8.p21") == ["Pé", "Nø", ""]
    assert "ブレンド R1" in texts(techlog, samples / "ap214_io1-cm.stp")
    assert any("duct port:\n\nBEADED" in text for text in texts(techlog, samples / "ifc_x_hex.ifc"))
