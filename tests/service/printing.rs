//! What `list` and `show` print for people.

use crate::harness::*;

/// The output's lines, with each run of spaces as one.
fn printed(service: &Service, args: &[&str]) -> Vec<String> {
    let text = service.run(args).text();
    text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect()
}

#[test]
fn a_message_is_shown_with_a_line_for_each_field_of_its_contents() {
    let service = Service::with("", &[]);
    service.accept(json!([
        {"type": "request.raise", "asset": "P-7", "title": "Replace the seal"},
        {
            "type": "message.create", "id": "M-1", "message_type": "field input",
            "defined_by": [{"person": "fitter", "organisation": "works"}],
            "contents": [{"kind": "request", "id": "WR-1"}],
        },
    ]));
    let lines = printed(&service, &["show", "message", "M-1"]);
    for line in ["person fitter works", "contents - kind request", "title Replace the seal"] {
        assert!(lines.contains(&line.into()), "{lines:#?}");
    }
    assert!(!lines.concat().contains('='), "{lines:#?}");
}

#[test]
fn tables_name_each_asset_and_every_holder_of_a_state() {
    let service = Service::with("", &[]);
    let asset = |id| json!({"kind": "asset", "id": id});
    service.accept(json!([
        {"type": "asset.register", "id": "P-7", "name": "Feed pump"},
        {"type": "state.observe", "id": "S-1", "name": "Flooded", "items": [asset("P-7"), asset("P-8")]},
        {"type": "state.observe", "id": "S-2", "name": "Noisy", "asset": "P-7"},
    ]));
    assert!(printed(&service, &["list", "assets"])[1].starts_with("P-7 Feed pump "));
    let states = printed(&service, &["list", "states"]);
    assert!(states[1].starts_with("S-1 asset P-7, asset P-8 Flooded"), "{states:#?}");
    assert!(states[2].starts_with("S-2 asset P-7 Noisy"), "{states:#?}");
    for (kind, first_columns) in [("assets", r#""id","model","#), ("states", r#""id","item","name","#)] {
        assert!(printed(&service, &["list", kind, "--csv"])[0].contains(first_columns));
    }
}
