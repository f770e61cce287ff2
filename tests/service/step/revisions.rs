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
