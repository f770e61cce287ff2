//! Looks for a classified record's text through every way out.

use std::collections::BTreeSet;

use super::*;

const WORD: &str = "zebra";
/// A classified reading, which is far from the others so that it would also stretch a chart.
const NUMBER: &str = "7531";

/// The routes that give nothing of any record.
const WITHOUT_RECORDS: &str = "/healthz /readyz /openapi.json /metrics /v1/status /v1/tokens /v1/audit/checkpoint \
                               /ping /sign-in /console.css /console.js /icon.svg /uploads/{id} /people /v1/destinations \
                               /rules/suggest";

pub fn tells(text: &str) -> bool {
    // Hashes and times have digits too, but no number stands alone in them.
    text.to_lowercase().contains(WORD)
        || text.match_indices(NUMBER).any(|(at, _)| text[..at].ends_with([' ', '>', ':', ',']))
}

fn classify(service: &Service, kind: &str, id: &str) {
    service.accept(json!({"type": "security.assign", "item": {"kind": kind, "id": id}, "level": "secret"}));
}

/// A site whose secrets were classified after the fact, and then more that hide among open records.
/// Gives a position from before any classification.
fn fill(service: &Service) -> String {
    send_everything(service, WORD);
    let before = service.get("/v1/status")["position"].to_string();
    let roots = [
        Kind::Asset,
        Kind::Model,
        Kind::StateType,
        Kind::Person,
        Kind::Organisation,
        Kind::Document,
        Kind::Project,
        Kind::Resource,
    ];
    for (kind, id) in records(service).into_iter().filter(|(kind, _)| roots.contains(kind)) {
        classify(service, kind.as_str(), &id);
    }
    classify(service, "rule", "low-oil");
    before
}

fn hide_among_open_records(service: &Service) {
    let (open, at) = (json!({"kind": "asset", "id": "P-1"}), |hour| format!("2026-02-01T{hour:02}:00:00Z"));
    service.accept(json!([
        {"asset": "P-1", "model": "open", "at": at(1), "values": {"flow": 2}},
        {"asset": "P-1", "at": at(2), "values": {"flow": 7531}, "security": "secret"},
        {"asset": "P-1", "at": at(3), "values": {"flow": 3}},
        {"id": "R-1", "asset": "P-1", "at": at(4), "description": "Rattles", "classes": ["noise"]},
        {"id": "R-2", "asset": "P-1", "at": at(5), "description": "A zebra leak", "classes": ["noise"], "security": "secret"},
        {"id": "R-3", "asset": "P-2", "at": at(6), "description": "An open leak"},
        {"type": "observation.relate", "relating": "R-1", "related": "R-2", "role": "like", "description": WORD},
        {"type": "observation.assign", "id": "R-1", "item": {"kind": "asset", "id": "pump zebra"}, "description": WORD},
        {"type": "state.observe", "asset": "P-1", "state_type": "running zebra", "at": at(1)},
        {"type": "state.observe", "asset": "P-1", "name": WORD, "at": at(1), "security": "secret"},
        {"type": "activity.record", "asset": "P-1", "name": WORD, "security": "secret"},
        {"type": "request.raise", "asset": "P-1", "title": WORD, "security": "secret"},
        {"type": "rule.shelve", "asset": "P-1", "until": "2100-01-01", "reason": WORD, "security": "secret"},
        {"type": "message.create", "id": "mixed", "message_type": "field input", "contents": [open, {"kind": "observation", "id": "R-2"}]},
        {"type": "message.create", "id": "open", "message_type": "field input", "contents": [open]},
    ]));
    let secret = [("item", "observation:R-1"), ("name", WORD), ("security", "secret")];
    assert_eq!(service.upload_photo(&secret, &jpeg(WORD)).0, 200);
    service.attach("observation:R-1", &jpeg("open"));
}

/// What to ask of a route: about every record, now and in the past, and with searches.
fn addresses(route: &str, records: &[(Kind, String)], before: &str) -> Vec<String> {
    let escaped = |id: &str| encoded(&[(id, "")]).trim_end_matches('=').replace('+', "%20");
    let of_kind = |kind: &Kind| route.contains("{kind}") || route.contains(&format!("/{}/", kind.plural()));
    let paths: BTreeSet<String> = match route {
        "/v1/events/{id}" => {
            (1..=before.parse::<u64>().unwrap()).map(|at| format!("/v1/events/{at}?")).collect()
        }
        "/audit/record" => {
            records.iter().map(|(kind, id)| format!("{route}?kind={kind}&id={}&", escaped(id))).collect()
        }
        "/v1/series" => {
            ["json", "csv"].map(|format| format!("{route}?asset=P-1&metric=flow&format={format}&")).into()
        }
        "/search" => {
            return ["zeb", "leak", "pump", "WR-2"].map(|text| format!("{route}?text={text}")).into();
        }
        "/report/assets" => return ["zeb", "pump", ""].map(|text| format!("{route}?asset={text}")).into(),
        "/v1/rules/{id}/why-not" => {
            let asks = [
                "low-oil/why-not?asset=P-1",
                "reported/why-not?asset=pump%20zebra",
                "again/why-not?asset=P-1",
            ];
            return asks.map(|ask| format!("/v1/rules/{ask}")).into();
        }
        _ if route.contains('{') => {
            let fitting = records.iter().filter(|(kind, _)| of_kind(kind));
            fitting
                .map(|(kind, id)| route.replace("{kind}", &kind.plural()).replace("{id}", &escaped(id)) + "?")
                .collect()
        }
        _ => [format!("{route}?")].into(),
    };
    let mut queries = vec![String::new(), format!("as_of={before}")];
    if !route.contains("{id}") && route != "/audit/record" {
        queries.extend(
            [
                "text=leak",
                "asset=P-1",
                "class=noise",
                "by=model",
                "by=class",
                "status=completed",
                "status=untriaged",
                "search=zeb",
                "text=zeb",
            ]
            .map(String::from),
        );
    }
    paths.iter().flat_map(|path| queries.iter().map(move |query| format!("{path}{query}"))).collect()
}

#[test]
fn no_route_and_no_nats_query_tells_of_a_classified_record() {
    let mut service = Service::with(&rules_with(WORD), &[]);
    let admin = token(&mut service, "admin", &["--role", "admin"]);
    let junior = token(&mut service, "junior", &["--role", "admin", "--clearance", "confidential"]);
    let before = fill(&service);
    hide_among_open_records(&service);
    let (records, client, mut leaks) = (records(&service), client().build().unwrap(), Vec::new());
    let get =
        |address: &str, token| answer(client.get(format!("{}{address}", service.http)).bearer_auth(token));

    let api = techlog_wire::routes::ROUTES.iter().map(|route| (route.method, route.path));
    let routes = api.chain(techlog_console::ROUTES.iter().copied());
    for (_, route) in routes.filter(|(method, _)| method.eq_ignore_ascii_case("get")) {
        if route == "/v1/audit/archive" {
            // It is compressed, and goes whole or not at all.
            assert_eq!([get(route, &admin).0, get(route, &junior).0], [200, 403]);
            continue;
        }
        let addresses = addresses(route, &records, &before);
        let would_tell =
            addresses.iter().any(|address| matches!(get(address, &admin), (200, text) if tells(&text)));
        assert_eq!(would_tell, !WITHOUT_RECORDS.split_whitespace().any(|plain| plain == route), "{route}");
        for address in addresses {
            let (status, text) = get(&address, &junior);
            // A refusal repeats the id that was asked for.
            let echo = address.contains(WORD) && [400, 404].contains(&status);
            leaks.extend((tells(&text) && !echo).then(|| format!("{address}: {text}")));
        }
    }
    leaks.extend(
        crawl(&service, &junior).into_iter().filter(|(_, page)| tells(page)).map(|(address, _)| address),
    );
    let producer = service.producer();
    for kind in Kind::ALL.iter().map(|kind| kind.plural()).chain(["events".into(), "reliability".into()]) {
        for filter in [json!({}), json!({"as_of": before})] {
            let found = producer.ask(&format!("query.{kind}"), filter);
            assert!(found["items"].is_array(), "{kind}: {found}");
            leaks.extend(tells(&found.to_string()).then(|| format!("query.{kind}: {found}")));
        }
    }
    let report = producer.ask("query.fleet-report", json!({}));
    assert!(report["faults"]["items"].is_array() && !tells(&report.to_string()), "{report}");
    assert!(leaks.is_empty(), "{} leaks: {:#?}", leaks.len(), &leaks[..leaks.len().min(8)]);

    service.token = Some(junior);
    assert_has(&json!(service.list("requests")), json!([{"title": "Find the leak on P-2"}]));
    assert_eq!(service.list("observations?asset=P-1").len(), 3);
    assert_has(&json!(service.list("photos")), json!([{"id": "PH-5"}]));
    assert!(
        service.list("observations?text=zebra").is_empty() && service.list("requests?text=zebra").is_empty()
    );
    for path in ["/audit/verify", "/rules/backtest", "/rules/check", "/rules/suggest"] {
        assert_eq!(answer(service.call("POST", path)).0, 403, "{path}");
    }
    assert_eq!(answer(service.call("PUT", "/v1/rule-file").body(r#"{"source": ""}"#)).0, 403);
    let misspelt = answer(service.call("GET", "/v1/rules/low-oi/why-not?asset=P-1"));
    assert!(misspelt.0 == 404 && !misspelt.1.contains("low-oil"), "{misspelt:?}");
}

#[test]
fn a_suggestion_learns_nothing_from_classified_readings() {
    let mut service = Service::with("", &[]);
    let admin = token(&mut service, "admin", &["--role", "admin"]);
    let planner = token(&mut service, "planner", &["--role", "planner"]);
    service.accept(Value::from_iter((0..20).flat_map(|minute| {
        let (at, value) = (format!("2026-02-01T10:{minute:02}:00Z"), minute % 2);
        [
            json!({"asset": "P-1", "at": at, "values": {"flow": value}}),
            json!({"asset": "P-1", "at": at, "values": {"zebra": value}, "security": "secret"}),
            json!({"asset": "P-2", "at": at, "values": {"zebra_too": value}}),
        ]
    })));
    classify(&service, "asset", "P-2");
    for (token, may_see) in [(admin, true), (planner, false)] {
        service.token = Some(token);
        let page = service.submit("/rules/suggest", &[("baseline", "10 samples")]);
        assert_eq!(tells(&page.says(200, &["spread(flow)"]).html), may_see);
    }
}

#[test]
fn a_classified_record_cannot_be_changed_or_quoted_from_below() {
    let mut service = Service::with(&rules_with(WORD), &[]);
    token(&mut service, "admin", &["--role", "admin"]);
    let planner = token(&mut service, "planner", &["--role", "planner"]);
    fill(&service);
    service.token = Some(planner);
    let request = json!({"kind": "request", "id": "WR-2"});
    for command in [
        json!({"type": "request.complete", "id": "WR-2"}),
        json!({"type": "security.assign", "item": request, "level": "unclassified"}),
        json!({"type": "message.create", "message_type": "copy", "contents": [request]}),
        json!({"type": "order.issue", "requests": ["WR-2"]}),
        json!({"type": "message.send", "id": "letter zebra"}),
        json!({"type": "asset.register", "id": "pump zebra", "name": "Mine"}),
        json!({"type": "asset.retire", "id": "pump zebra"}),
        json!({"type": "asset.rebaseline", "id": "pump zebra"}),
        json!({"type": "observation.retract", "id": "report zebra"}),
        json!({"type": "state.end", "id": "state zebra"}),
        json!({"type": "photo.remove", "id": "PH-1"}),
    ] {
        assert_eq!(service.send(&command)[0]["error"]["code"], "not_found", "{command}");
    }
    for bytes in [jpeg(WORD), jpeg("another")] {
        assert_eq!(service.upload_photo(&[("item", "request:WR-2")], &bytes).0, 404);
    }
}

#[test]
fn sending_a_photo_again_neither_lowers_its_level_nor_seems_to_raise_it() {
    let mut service = Service::with("", &[]);
    token(&mut service, "admin", &["--role", "admin"]);
    service.token = Some(token(&mut service, "reporter", &["--role", "reporter"]));
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Weeping"}));
    let send = |level, text| {
        service.upload_photo(&[("item", "observation:R-1"), ("security", level)], &jpeg(text)).1
    };
    assert_has(
        &json!([
            send("secret", WORD),
            send("secret", WORD),
            send("", WORD),
            send("", "open"),
            send("secret", "open")
        ]),
        json!([
            {"status": "accepted"}, {"status": "duplicate"}, {"status": "duplicate"},
            {"status": "accepted"}, {"error": {"code": "id_taken"}},
        ]),
    );
    service.assert_no_photo("PH-1", 404, "there is no photo");
}

#[test]
fn work_that_rests_on_a_classified_reading_is_classified() {
    let averaged =
        "[[rule]]\nid = 'hot'\nwhen = 'avg(heat, 3 samples) > 90'\nrequest = { title = 'Cool it' }";
    let mut service = Service::with(&(rules_with("it") + averaged), &[]);
    let heat = |asset| json!({"asset": asset, "values": {"heat": 20}});
    service.accept(json!([
        {"asset": "held", "values": {"mode": WORD}, "security": "secret"},
        {"asset": "held", "values": {"oil": 1}},
        heat("at once"), {"asset": "at once", "values": {"heat": 7531}, "security": "secret"}, heat("at once"),
        heat("later"), {"id": "spike", "asset": "later", "values": {"heat": 7531}}, heat("later"),
    ]));
    classify(&service, "observation", "spike");
    assert_has(&json!(service.list("requests")), json!(vec![json!({"security": "secret"}); 3]));
    token(&mut service, "junior", &["--role", "admin", "--clearance", "restricted"]);
    assert_eq!(answer(service.call("GET", "/v1/rules/hot/why-not?asset=later")).0, 403);
    for kind in ["requests", "episodes", "messages", "states"] {
        assert!(service.list(kind).is_empty(), "{kind}");
    }
}

#[test]
fn each_destination_gets_only_what_its_clearance_allows() {
    let (plain, cleared, mut service) =
        (Webhook::start(), Webhook::start(), Service::new(&["--config", "techlog.toml"]));
    let hook = |name, webhook: &Webhook| {
        format!(
            "[webhooks.{name}]\nurl = '{}'\nsecret = 'whsec_c2lnbmluZy1rZXktb2YtdGhlLXdlYmhvb2sh'\n",
            webhook.url
        )
    };
    service
        .write("techlog.toml", hook("plain", &plain) + &hook("cleared", &cleared) + "clearance = 'secret'");
    service.start();
    let send = |id, destination| json!({"type": "message.send", "id": id, "destination": destination});
    service.accept(json!([
        {"type": "request.raise", "asset": "P-1", "title": WORD, "security": "secret"},
        {"type": "message.create", "id": "M", "message_type": "field input", "contents": [{"kind": "request", "id": "WR-1"}]},
        send("M", "plain"), send("M", "nats"), send("M", "cleared"),
        {"type": "request.complete", "id": "WR-1", "note": WORD},
        {"type": "request.raise", "asset": "P-1", "title": "Open work"},
    ]));
    assert!(tells(&cleared.next().answer("204 No Content").body));
    until("every delivery to end", || service.list("envelopes?status=queued").is_empty());
    let producer = service.producer();
    until("the open request", || producer.out().iter().any(|(subject, _)| subject == "request.raised"));
    assert!(plain.waiting().is_none());
    assert!(!tells(&json!(producer.out()).to_string()));
}
