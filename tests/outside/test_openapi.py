"""Schemathesis calls every operation of the served OpenAPI document, on a site with records of every kind."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import quote

import jsonschema_rs

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def filled(serve, repository):
    fixture = repository / "tests/service/access/everything"
    service = serve(rules=fixture.with_suffix(".toml").read_text("utf-8"))
    service.run("send", fixture.with_suffix(".jsonl"))
    return service


def test_no_server_error_and_no_answer_outside_the_schema(serve, repository):
    service = filled(serve, repository)
    # Otherwise the first token that it creates would lock it out.
    token = service.run("token", "create", "schemathesis-run", "--role", "admin").stdout.strip()
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{service.http}/openapi.json"),
        *("--header", f"Authorization: Bearer {token}", "--checks", CHECKS, "--phases", "fuzzing"),
        *("--max-examples", "5", "--seed", "1", "--generation-database", "none"),
        *("--suppress-health-check", "all", "--request-timeout", "120", "--warnings", "off", "--no-color"),
    ]
    done = subprocess.run(command, cwd=service.folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]


def test_real_records_fit_their_schemas(serve, repository):
    """Generated ids mostly find nothing, so each record is also asked for by its own."""
    service = filled(serve, repository)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        with opener.open(service.http + path) as answer:
            return json.load(answer)

    document, checked = get("/openapi.json"), 0
    for path, operations in document["paths"].items():
        content = operations.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        if not (schema := content.get("application/json", {}).get("schema")):
            continue
        validator = jsonschema_rs.Draft202012Validator({**schema, "components": document["components"]})
        kind, has_id, _ = path.partition("/{id}")
        ids = [record.get("id") or record["position"] for record in get(kind)["items"]] if has_id else [""]
        query = "?asset=" + quote("pump §") if path.endswith("why-not") else ""
        for each in ids if "/tokens" not in path else []:
            answer = get(path.replace("{id}", quote(str(each), safe="")) + query)
            assert [error.message for error in validator.iter_errors(answer)] == [], (path, each)
            checked += 1
    assert checked > 200
