//! Notices on their way to people and to other systems. `tests/outside` has those that reach a real mail server.

mod approval;
mod failures;
mod maintenance_system;
mod people;
mod settings;

use crate::harness::*;

const RULES: &str = r#"
    [metrics.oil_pressure]
    unit = "bar"

    [[rule]]
    id = "low-oil"
    when = "oil_pressure < 2 bar"
    request = { title = "Check the oil on {asset}", priority = "high" }
"#;

/// Each `URL` in the settings is the next webhook's.
fn site<const N: usize>(settings: &str) -> (Service, [Webhook; N]) {
    let webhooks = [(); N].map(|()| Webhook::start());
    let settings = webhooks.iter().fold(settings.to_owned(), |text, hook| text.replacen("URL", &hook.url, 1));
    let mut service = Service::new(&["--config", "techlog.toml", "--rules", "rules.toml"]);
    service.write("techlog.toml", settings);
    service.write("rules.toml", RULES);
    service.start();
    (service, webhooks)
}

fn low_oil(asset: &str) -> Value {
    json!({"asset": asset, "values": {"oil_pressure": 1.5}})
}

fn raise(title: &str) -> Value {
    json!({"type": "request.raise", "asset": "P-7", "title": title})
}

fn troubles(service: &Service) -> String {
    service.get("/v1/status")["troubles"].to_string()
}
