//! Users' text stays text on every page.

use super::*;

/// If it were not escaped, this text would close an attribute, a text area and a title, and open an element.
const MARKUP: &str = r#""'></textarea></title><x-ray onfocus=go>&amp;/../?#%"#;
const ESCAPED: &str = "&lt;x-ray onfocus=go&gt;&amp;amp;";
/// The CSV is not HTML, so it rightly has its text unescaped.
const SPREADSHEET: &str = "/fleet/report.csv";

#[track_caller]
fn assert_escaped(address: &str, page: &str) {
    let raw = page.find("<x-ray").map(|at| &page[page.floor_char_boundary(at.saturating_sub(200))..at]);
    assert_eq!(raw, None, "{address}");
}

/// Properties, an observation's notes, and an upload at each stage.
fn add_to_everything(service: &Service) {
    let (pump, report) =
        (format!("pump {MARKUP}"), json!({"kind": "observation", "id": format!("report {MARKUP}")}));
    let order = json!({"kind": "order", "id": format!("order {MARKUP}")});
    service.accept(json!([
        {"type": "asset.register", "id": pump, "properties": {"word": MARKUP, "size": {"value": 1, "unit": MARKUP}}},
        {"type": "approval.assign", "item": report, "status": MARKUP, "approver": {"person": MARKUP}, "purpose": MARKUP},
        {"type": "observation.assign", "id": report["id"], "item": order, "role": MARKUP, "description": MARKUP},
        {"type": "consequence.record", "name": MARKUP, "role": MARKUP, "observation": report["id"], "requests": order},
    ]));
    let cell = format!("\"{}\"", MARKUP.replace('"', "\"\""));
    let table = format!("asset,time,{cell}\n{cell},2026-01-05,{cell}\n{cell},{cell},1\n");
    let [_read, unread, imported] = [(); 3].map(|()| service.upload("readings", MARKUP, &table));
    let unread =
        service.submit(&unread.path, &[("as", "readings"), ("time-column", MARKUP), ("sheet", MARKUP)]);
    let imported =
        service.submit(&imported.path, &[("as", "readings"), ("action", "import"), ("skip-bad", "on")]);
    assert_eq!(unread.says(200, &["cannot be read"]).field("sheet"), MARKUP);
    imported.says(200, &["Stored 1", "<x-ray"]);
}

#[test]
fn markup_in_every_field_is_escaped_on_every_page() {
    let mut service = Service::with(&rules_with(MARKUP), &[]);
    let admin = token(&mut service, MARKUP, &["--role", "admin"]);
    send_everything(&service, MARKUP);
    add_to_everything(&service);
    let mut pages = crawl(&service, &admin);
    pages.retain(|address, _| !address.starts_with(SPREADSHEET));
    for address in ["/search?text=x-RAY", "/report/assets?asset=x-RAY"] {
        pages.insert(address.into(), service.open(address).html);
    }
    let suggested = service.submit("/rules/suggest", &[("baseline", "2 samples"), ("model", MARKUP)]);
    pages.insert("/rules/suggest".into(), suggested.html);
    let forms = [
        ("/queue", [("action", "reject"), ("pick-a", &*format!("by hand {MARKUP}"))]),
        ("/people", [("role", "viewer"), ("name", &*format!("other {MARKUP}"))]),
        ("/report", [("description", MARKUP), ("asset", &*format!("PUMP {MARKUP}"))]),
    ]
    .map(|(address, fields)| (address, service.submit(address, &fields).html));
    for (address, page) in forms {
        assert!(page.split("<main").last().unwrap().contains(ESCAPED), "{address}");
        assert_escaped(address, &page);
    }
    for (kind, id) in records(&service) {
        let address = format!("/audit/record?{}", encoded(&[("kind", kind.as_str()), ("id", &id)]));
        let (status, page) = answer(service.call("GET", &address));
        assert_eq!(status, 200, "{address}");
        pages.insert(address, page);
    }
    pages.iter().for_each(|(address, page)| assert_escaped(address, page));
    for (_, route) in techlog_console::ROUTES.iter().filter(|(method, _)| *method == "get") {
        let fits = |address: &str| match route.strip_suffix("{id}") {
            Some(start) => address.starts_with(start),
            None => address.split('?').next() == Some(route),
        };
        let shown = pages.iter().any(|(address, page)| {
            fits(address) && page.split("<main").last().is_some_and(|main| main.contains(ESCAPED))
        });
        assert!(shown || route.contains('.') || *route == "/sign-in", "{route} never showed the text");
    }
}

#[test]
fn markup_in_an_address_or_a_form_comes_back_escaped() {
    let service = Service::with("", &[]);
    service.accept(json!([{"asset": "P-7", "values": {"oil": 1}}, {"type": "request.raise", "asset": "P-7", "title": "Look"}]));
    service.accept(json!({"type": "order.issue", "id": "WR-1", "requests": ["WR-1"]}));
    let names = "text status priority asset model rule cursor done from to last metric by kind id as_of type \
                 back source base head description class at token note action title until reason failure_code edit held side limit wait \
                 assignee code name role clearance which asked other pick-a answered changed dismissed due \
                 horizon notice baseline proposals choice";
    let mut echoes = 0;
    for (method, route) in techlog_console::ROUTES.iter().filter(|(_, route)| *route != SPREADSHEET) {
        let path = route.replace("{id}", if route.starts_with("/assets") { "P-7" } else { "WR-1" });
        let fields: Vec<_> = names.split_whitespace().map(|name| (name, MARKUP)).collect();
        for sent in fields.chunks(1).chain([&fields[..]]).map(encoded) {
            let (status, page) = answer(match *method {
                "get" => service.call("GET", &format!("{path}?{sent}")),
                _ => service.call("POST", &path).body(sent.clone()),
            });
            assert!(status < 500, "{method} {path} {sent}: {status}");
            assert_escaped(&path, &page);
            echoes += usize::from(page.contains(ESCAPED));
        }
    }
    assert!(echoes > 10, "only {echoes} pages showed what was sent");
}

#[test]
fn markup_in_a_refused_form_of_an_asset_or_a_rule_comes_back_escaped() {
    let service = Service::with("", &[]);
    service.accept(json!({"asset": "P-7", "model": "CP-40", "values": {"oil": 1}}));
    for (address, fixed, names) in [
        ("/assets/P-7", ("form", "naming"), "name"),
        ("/assets/P-7", ("form", "parts"), "part"),
        ("/assets/P-7", ("form", "parts"), "take_off whole"),
        ("/assets/P-7", ("form", "properties"), "property kind value unit edit"),
        ("/rules/first", ("metric", "oil"), "side limit wait title"),
    ] {
        let fields = Vec::from_iter(names.split(' ').map(|name| (name, MARKUP)).chain([fixed]));
        let page = service.submit(address, &fields);
        assert!((400..500).contains(&page.status) && page.html.contains(ESCAPED), "{names}: {}", page.text());
        assert_escaped(address, &page.html);
    }
}

#[test]
fn every_answer_has_a_strict_content_security_policy() {
    let service = Service::with("", &[]);
    for path in ["/", "/requests/none", "/nowhere", "/v1/status", "/icon.svg"] {
        let answer = service.call("GET", path).send().unwrap();
        let policy = answer.headers()["content-security-policy"].to_str().unwrap();
        let sources: Vec<&str> = policy.split(';').flat_map(|rule| rule.split_whitespace().skip(1)).collect();
        assert!(
            policy.starts_with("default-src 'none'") && policy.contains("frame-ancestors 'none'"),
            "{path}"
        );
        assert!(sources.iter().all(|source| ["'none'", "'self'"].contains(source)), "{path}: {policy}");
        assert_eq!(answer.headers()["x-content-type-options"], "nosniff");
    }
}
