//! What late data changed at one site reaches another that had imported the earlier history.

use super::*;

fn reading(asset: &str, time: &str, oil: f64) -> Value {
    json!({"asset": asset, "at": format!("2026-01-05T{time}:00Z"), "values": {"oil": oil}})
}

#[test]
fn revised_and_withdrawn_findings_come_back_and_correct_an_earlier_import() {
    let origin = Service::with("[[rule]]\nid = 'low'\nwhen = 'oil < 2'\nfor = '10m'", &[]);
    for asset in ["P-1", "P-2"] {
        origin.accept(json!([reading(asset, "10:00", 1.0), reading(asset, "10:10", 1.0)]));
    }
    let earlier = site_of(&export(&origin, &[]));
    assert_has(&earlier.get("/v1/assets/P-1"), json!({"current_states": ["low"]}));

    origin.accept(json!([reading("P-1", "10:05", 3.0), reading("P-2", "09:50", 1.0)]));
    let file = export(&origin, &[]);
    assert_eq!(file.matches("=STATE_ASSERTION(").count(), 1, "what was withdrawn is not asserted");
    assert_has(&import(&earlier, &file, &[]).lines()[0], json!({"refused": 0}));
    for copy in [&earlier, &site_of(&file)] {
        for kind in [
            "states",
            "states?status=withdrawn",
            "evaluations",
            "evaluations?status=withdrawn",
            "ascriptions",
        ] {
            assert!(!origin.list(kind).is_empty(), "{kind}");
            assert_eq!(records(copy, kind), records(&origin, kind), "{kind}");
        }
        assert_has(&copy.get("/v1/assets/P-1"), json!({"current_states": []}));
        copy.run(&["audit", "replay"]).text();
    }
    for site in [&earlier, &origin] {
        assert_has(&import(site, &file, &[]).lines()[0], json!({"accepted": 0, "refused": 0}));
    }
}

#[test]
fn a_later_file_brings_what_has_changed_and_an_older_one_undoes_nothing() {
    let origin = Service::with("", &[]);
    let limit = |value| json!({"type": "asset.register", "id": "P-7", "properties": {"limit": value}, "at": "2026-01-01T00:00:00Z"});
    origin.accept(json!([
        {"type": "asset.register", "id": "P-7", "name": "Old", "model": "A", "fitted_to": "Skid"},
        limit(1),
        {"type": "asset.retire", "id": "P-7"},
        {"type": "request.raise", "id": "job", "asset": "Skid", "title": "Paint"},
        {"type": "request.assign", "id": "job", "to": "days"},
        {"type": "order.issue", "id": "4711", "requests": ["job"]},
        {"type": "state.observe", "id": "S-1", "asset": "Skid", "at": "2026-01-01"},
        {"id": "one", "asset": "Skid", "name": "Rust"},
        {"id": "all", "asset": "Skid", "name": "Rust everywhere"},
        {"type": "observation.relate", "id": "up", "relating": "one", "related": "all", "role": "example"},
    ]));
    let older = export(&origin, &[]);
    let copy = site_of(&older);
    let done =
        |by| json!({"type": "request.comment", "id": "job", "text": "Done", "by": by, "at": "2026-01-02"});
    origin.accept(json!([
        {"type": "asset.register", "id": "P-7", "name": "New"},
        limit(9),
        {"type": "request.assign", "id": "job", "to": "nights", "due": "2099-01-01"},
        {"type": "request.prioritise", "id": "job", "priority": "high"},
        done("days"),
        done("nights"),
        {"type": "order.complete", "id": "4711", "note": "Painted", "failure_code": "rust"},
        {"type": "state.end", "id": "S-1"},
        {"type": "class.assign", "item": {"kind": "relationship", "id": "up"}, "class": "is composed of"},
    ]));
    import(&copy, export(&origin, &[]), &[]).text();
    for kind in ["assets", "requests", "orders", "states", "relationships"] {
        assert_eq!(records(&copy, kind), records(&origin, kind), "{kind}");
    }

    origin.accept(json!([
        {"type": "asset.reinstate", "id": "P-7"},
        {"type": "asset.register", "id": "P-7", "model": "B", "removed": true},
    ]));
    for site in [&origin, &copy] {
        assert_has(&import(site, &older, &[]).lines()[0], json!({"accepted": 0, "refused": 0}));
        site.run(&["audit", "replay"]).text();
    }
}
