//! Who may do and see what, over HTTP, NATS and the console.

mod classified;
mod codes;
mod markup;
mod network;
mod pages;
mod roles;
mod tokens;
mod withheld;

use std::collections::{BTreeMap, VecDeque};

use reqwest::blocking::{Client, ClientBuilder, RequestBuilder};
use techlog_domain::Kind;

use crate::harness::*;

/// The client does not follow redirects, since the tests look at them.
fn client() -> ClientBuilder {
    Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).timeout(DEADLINE)
}

#[track_caller]
fn answer(call: RequestBuilder) -> (u16, String) {
    let answer = call.send().unwrap();
    (answer.status().as_u16(), String::from_utf8_lossy(&answer.bytes().unwrap()).into_owned())
}

fn encoded(pairs: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// The first token must be an admin's, and becomes the service's own.
fn token(service: &mut Service, name: &str, flags: &[&str]) -> String {
    let secret = service.run(&[&["token", "create", name], flags].concat()).text().trim().to_owned();
    service.token.get_or_insert_with(|| secret.clone());
    secret
}

fn rules_with(text: &str) -> String {
    include_str!("everything.toml").replace('§', text)
}

/// Makes records of every kind, with `text` in each id and each text field.
fn send_everything(service: &Service, text: &str) {
    let quoted = json!(text).to_string();
    service.accept(include_str!("everything.jsonl").replace('§', &quoted[1..quoted.len() - 1]));
    for item in ["request:WR-2", &format!("observation:report {text}"), "request:WR-1"] {
        assert_eq!(service.upload_photo(&[("item", item), ("name", text), ("by", text)], &jpeg(text)).0, 200);
    }
    service.accept(json!({"type": "photo.remove", "id": "PH-3", "note": text}));
    service.producer().publish("in.device", json!({"asset": text, text: 1}));
    until("the rejection", || !service.list("rejections").is_empty());
    assert_eq!(answer(service.call("POST", "/write").body(format!("no_asset note={quoted}"))).0, 400);
}

/// Every record that the service's own token sees.
fn records(service: &Service) -> Vec<(Kind, String)> {
    let of_kind = |kind: &Kind| {
        let ids = service.list(&kind.plural()).into_iter();
        ids.map(|record| (*kind, record["id"].as_str().unwrap().to_owned())).collect::<Vec<_>>()
    };
    Kind::ALL.iter().flat_map(of_kind).collect()
}

/// Every console page that links lead to from the front page, by its address.
fn crawl(service: &Service, token: &str) -> BTreeMap<String, String> {
    let (client, mut pages) = (client().build().unwrap(), BTreeMap::new());
    let mut waiting = VecDeque::from([url::Url::parse(&service.http).unwrap()]);
    while let Some(address) = waiting.pop_front() {
        let path = address[url::Position::BeforePath..url::Position::AfterQuery].to_owned();
        if pages.contains_key(&path) || path.starts_with("/v1/") {
            continue;
        }
        let (status, page) = answer(client.get(address.clone()).bearer_auth(token));
        assert_eq!(status, 200, "a link leads to {path}: {page}");
        let links = page.split(" href=\"").skip(1).filter_map(|rest| rest.split('"').next());
        // `data:,` is the empty icon of a downloaded report, and leads nowhere.
        for link in links.filter(|link| *link != "data:,") {
            let target = address.join(&link.replace("&amp;", "&")).unwrap();
            assert_eq!(target.origin(), address.origin(), "{path} leads outside");
            waiting.push_back(target);
        }
        pages.insert(path, page);
    }
    pages
}
