//! Every route with every role, and the tokens that carry the roles.

use std::collections::BTreeSet;

use super::*;

const ROLES: [&str; 5] = ["viewer", "reporter", "technician", "planner", "admin"];

/// Each route with the least role that may use it, written down apart from the service's own tables.
const TABLE: &str = "
    anyone   GET    /healthz /readyz /openapi.json /ping
    anyone   GET    /sign-in /console.css /console.js /icon.svg
    anyone   POST   /sign-in /sign-out /v1/sign-in-codes/redeem
    viewer   GET    /metrics /v1/status /v1/doctor /v1/reliability /v1/rule-file /v1/events /v1/events/{id}
    viewer   GET    /v1/{kind} /v1/{kind}/{id} /v1/{kind}/{id}/history
    viewer   GET    /v1/observations/{id}/tree /v1/requests/{id}/why /v1/rules/{id}/why-not
    viewer   GET    /v1/audit/archive /v1/audit/checkpoint /v1/step /v1/blind-spots /v1/due /v1/metrics
    viewer   GET    / /requests/{id} /assets /assets/{id} /observations/{id} /fleet /rules
    viewer   GET    /messages /messages/{id} /audit /audit/rejections /audit/record /blind-spots /due
    viewer   GET    /v1/series /v1/inputs /inputs /v1/destinations
    viewer   GET    /v1/photos /v1/photos/{id}/file
    viewer   GET    /v1/fleet-report /fleet/report /fleet/report.html /fleet/report.csv
    viewer   POST   /audit/verify
    reporter GET    /report
    reporter POST   /v1/commands /report /messages/{id} /v1/inputs/{id} /write /api/v2/write
    reporter POST   /v1/photos
    viewer   GET    /orders/{id} /search /triage
    reporter GET    /report/assets
    reporter POST   /observations/{id}
    technician POST /requests/{id} /orders/{id}
    planner  GET    /start /uploads/{id} /rules/suggest
    planner  POST   /rules/suggest /rules/suggested
    planner  POST   /start /uploads/{id} /rules/first /queue /triage /photos/{id} /destinations/{id}
    admin    GET    /people
    admin    POST   /people
    planner  POST   /requests /assets/{id} /rules/check /rules/backtest /v1/rule-file/preview
    admin    GET    /v1/tokens
    admin    PUT    /v1/rule-file
    admin    POST   /v1/tokens /v1/audit/restore /v1/audit/skip /rules/apply /v1/rebuild /v1/confirm
    admin    POST   /v1/sign-in-codes
    admin    DELETE /v1/tokens/{id}";

fn table() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    TABLE.trim().lines().flat_map(|line| {
        let mut words = line.split_whitespace();
        let (role, method) = (words.next().unwrap(), words.next().unwrap());
        words.map(move |route| (role, method, route))
    })
}

/// A token of each role, named for it, in the order of [`ROLES`].
fn staffed(flags: &[&str]) -> (Service, Vec<String>) {
    let mut service = Service::with("", flags);
    let mut tokens: Vec<String> =
        ROLES.iter().rev().map(|role| token(&mut service, role, &["--role", role])).collect();
    tokens.reverse();
    (service, tokens)
}

#[test]
fn the_table_has_every_route() {
    let api = techlog_wire::routes::ROUTES.iter().map(|route| (route.method, route.path));
    let served = api.chain(techlog_console::ROUTES.iter().copied());
    let served: BTreeSet<_> = served.map(|(method, path)| (method.to_uppercase(), path)).collect();
    let listed: BTreeSet<_> = table().map(|(_, method, path)| (method.to_owned(), path)).collect();
    let differing: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(differing.is_empty(), "give each of these its role in TABLE, or take it out: {differing:?}");
}

#[test]
fn every_route_lets_in_its_roles_and_no_other() {
    let ((mut service, tokens), client) = (staffed(&[]), client().build().unwrap());
    let revoked = token(&mut service, "former", &["--role", "admin"]);
    service.run(&["token", "revoke", "former"]).text();
    let strangers = [None, Some("tl_guess"), Some(&*revoked)].map(|secret| (None, secret));
    let staff = tokens.iter().enumerate().map(|(rank, secret)| (Some(rank), Some(secret.as_str())));
    for (rank, secret) in strangers.into_iter().chain(staff) {
        for (role, method, route) in table() {
            let path = route.replace("{kind}", "assets").replace("{id}", "1");
            let call = client.request(method.parse().unwrap(), format!("{}{path}", service.http));
            let body = if route == "/sign-in" { encoded(&[("token", &tokens[0])]) } else { "{}".into() };
            let (status, text) = answer(secret.iter().fold(call.body(body), RequestBuilder::bearer_auth));
            let refusal = match (ROLES.iter().position(|known| *known == role), rank) {
                (Some(_), None) => Some(401),
                (Some(needed), Some(rank)) if rank < needed => Some(403),
                _ => None,
            };
            let said = format!("{method} {route} as {:?}: {status} {text}", rank.map(|rank| ROLES[rank]));
            assert_eq!(Some(status).filter(|status| [401, 403].contains(status)), refusal, "{said}");
            assert!(status < 500 && status != 405, "{said}");
        }
    }
}

#[test]
fn a_reporter_says_what_was_seen_and_decides_nothing_by_any_way_in() {
    let (mut service, tokens) = staffed(&["--nats-role", "reporter"]);
    service.accept(json!({"type": "message.create", "id": "M-1", "message_type": "field input"}));
    service.token = Some(tokens[1].clone());
    let (producer, raise) =
        (service.producer(), json!({"type": "request.raise", "asset": "P-7", "title": "Look"}));
    let mixed = |text| json!([{"asset": "P-7", "description": text}, raise]);
    let expected = json!([{"status": "accepted"}, {"error": {"code": "forbidden"}}]);
    assert_has(&json!(service.send(mixed("over HTTP"))), expected.clone());
    assert_has(&producer.ask("cmd", mixed("over NATS")), expected);
    producer.publish("in.device", mixed("through the inbox"));
    until("the inbox's refusal", || service.list("rejections?type=forbidden").len() == 1);
    assert_eq!(answer(service.call("POST", "/messages/M-1").body("action=approve")).0, 403);
    let unjudged = service.call("POST", "/v1/commands?rules=false").body(mixed("unjudged").to_string());
    assert_eq!(answer(unjudged).0, 403);
    assert_eq!((service.list("observations").len(), service.list("requests").len()), (3, 0));
    assert_eq!(service.get("/v1/messages/M-1")["status"], "draft");
}

#[test]
fn a_technician_reports_and_completes_work_and_plans_none() {
    let (mut service, tokens) = staffed(&[]);
    let raise = |title| json!({"type": "request.raise", "asset": "P-7", "title": title});
    let order = json!({"type": "order.issue", "requests": ["WR-2"]});
    service.accept(json!([raise("Look"), raise("Listen"), order]));
    let done = json!([{"type": "request.complete", "id": "WR-1"}, {"type": "order.complete", "id": "WO-1"}]);
    let forbidden = json!({"error": {"code": "forbidden"}});
    service.token = Some(tokens[1].clone());
    assert_has(&json!(service.send(&done)), json!([forbidden, forbidden]));

    service.token = Some(tokens[2].clone());
    let planning = json!([raise("Smell"), {"type": "request.cancel", "id": "WR-1"}]);
    assert_has(&json!(service.send(planning)), json!([forbidden, forbidden]));
    service.accept(json!({"asset": "P-7", "description": "Weeping"}));
    service.accept(done);
    assert_has(&json!(service.list("requests")), json!([{"status": "completed"}, {"status": "completed"}]));
}

#[test]
fn a_reporter_adds_a_photo_the_consoles_cookie_reads_it_and_only_a_planner_removes_it() {
    let (mut service, tokens) = staffed(&[]);
    service.token = Some(tokens[1].clone());
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Weeping"}));
    let id = service.attach("observation:R-1", &jpeg("the seal"));
    assert_eq!(service.get("/v1/photos/PH-1")["actor"], "reporter");
    let with_cookie = |method: &str, path: &str| {
        let call =
            client().build().unwrap().request(method.parse().unwrap(), format!("{}{path}", service.http));
        answer(call.header("cookie", format!("techlog-main={}", tokens[1])).body(jpeg("another"))).0
    };
    assert_eq!(with_cookie("GET", "/v1/photos/PH-1/file"), 200);
    assert_eq!(with_cookie("POST", "/v1/photos?item=observation:R-1"), 401);
    service.token = Some(tokens[2].clone());
    service.run(&["photo", "remove", &id]).fails(1, "needs the role planner");
    service.token = Some(tokens[3].clone());
    service.run(&["photo", "remove", &id]).text();
}

#[test]
fn an_event_has_the_authenticated_name_apart_from_a_claimed_one() {
    let (mut service, tokens) = staffed(&[]);
    service.token = Some(tokens[1].clone());
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Weeping", "by": "night-shift"}));
    service.producer().ask("cmd", json!({"id": "R-2", "asset": "P-7", "description": "Dry", "by": "admin"}));
    assert_eq!(answer(service.call("POST", "/report").body("asset=P-7&description=Noisy")).0, 200);
    assert_has(
        &json!(service.list("events?type=observation.recorded")),
        json!([{"actor": "reporter", "by": "night-shift"}, {"actor": null, "by": "admin"}, {"actor": "reporter", "by": null}]),
    );
    assert_eq!(answer(service.call("GET", "/audit")).1.matches(">claimed<").count(), 2);
}

#[test]
fn tokens_outlast_a_restart_and_give_no_more_clearance_than_their_maker_has() {
    let (mut service, _) = staffed(&[]);
    let junior = token(&mut service, "junior", &["--role", "admin", "--clearance", "restricted"]);
    service.stop();
    service.start();
    service.token = Some(junior);
    service
        .run(&["token", "create", "x", "--role", "viewer", "--clearance", "secret"])
        .fails(1, "higher clearance");
    service.run(&["token", "create", "viewer", "--role", "viewer"]).fails(1, "revoke it");
    let listed = |name, clearance| json!({"name": name, "clearance": clearance, "token": null});
    let lowest = |name| listed(name, "unclassified");
    assert_has(
        &json!(service.run(&["token", "list", "--json"]).lines()),
        json!([
            listed("admin", "secret"),
            listed("junior", "restricted"),
            lowest("planner"),
            lowest("reporter"),
            lowest("technician"),
            lowest("viewer")
        ]),
    );
}

#[test]
fn the_consoles_cookie_reads_the_api_but_never_writes_there_and_ends_with_its_token() {
    let ((service, tokens), client) = (staffed(&[]), client().build().unwrap());
    let at = |path| format!("{}{path}", service.http);
    let asked = client.get(at("/fleet")).header("accept", "text/html").send().unwrap();
    assert!(asked.headers()["location"].to_str().unwrap().starts_with("/sign-in?back=%2Ffleet"));
    let sign_in =
        |back| client.post(at("/sign-in")).body(encoded(&[("token", &tokens[3]), ("back", back)])).send();
    for back in
        ["//elsewhere.invalid", "https://elsewhere.invalid", "/\\elsewhere.invalid", "/\t/elsewhere.invalid"]
    {
        assert_eq!(sign_in(back).unwrap().headers()["location"], "/", "{back}");
    }
    let signed_in = sign_in("/fleet").unwrap();
    assert_eq!(signed_in.headers()["location"], "/fleet");
    let (cookie, attributes) = signed_in.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
    assert!(attributes.contains("HttpOnly") && attributes.contains("SameSite="), "{attributes}");
    let status = |call: RequestBuilder| answer(call.header("cookie", format!("other=1; {cookie}"))).0;
    assert_eq!([status(client.get(at("/fleet"))), status(client.get(at("/v1/status")))], [200, 200]);
    assert_eq!(status(client.post(at("/v1/commands")).body("[]")), 401);
    service.run(&["token", "revoke", "planner"]).text();
    assert_eq!(status(client.get(at("/fleet"))), 401);
}
