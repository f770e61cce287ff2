//! Notices that wait for approval, and so go out later than they were written.

use super::*;

const CHAT: &str = "require_approval = true\n[webhooks.chat]\nurl = 'URL'\npreset = 'slack'";

fn approve(service: &Service, message: &str) -> String {
    let run = service.run(&["message", "approve", message]);
    assert_eq!(run.stdout, format!("{message} approved\n"), "{}", run.stderr);
    run.stderr
}

#[test]
fn a_notice_has_the_evidence_of_its_message_however_much_has_come_since() {
    let (service, [chat]) = site(CHAT);
    let rule =
        "[[rule]]\nid = 'leak'\nreport = 'description contains \"leak\"'\nrequest = { title = 'Look' }";
    service.write("leak.toml", rule);
    service.run(&["rules", "apply", "leak.toml"]).text();
    service.run(&["report", "P-103", "The seal is leaking", "--by", "fitter"]).text();
    let worse = |number| json!({"asset": "P-103", "description": format!("The leak is worse, {number}")});
    service.accept(Value::from_iter((0..30).map(worse)));
    assert_eq!(approve(&service, "MSG-1"), "note: it is on its way to chat\n");
    let told = chat.next().answer("200 OK").body;
    assert!(told.contains("The seal is leaking") && told.contains("By: fitter"), "{told}");
    assert!(!told.contains("worse") && !told.contains("[Now"), "{told}");
}

#[test]
fn a_draft_is_counted_and_says_where_it_goes_and_that_its_request_is_finished() {
    let (service, [chat]) = site(CHAT);
    service.accept(json!([raise("Look"), {"type": "request.cancel", "id": "WR-1"}]));
    service.open("/").says(200, &["1 message to approve"]);
    service.open("/messages?status=draft").says(200, &["WR-1 is already cancelled", "chat once approved"]);
    service.open("/messages/MSG-1").says(200, &["WR-1 is now cancelled", "sends it at once to chat"]);

    assert!(approve(&service, "MSG-1").contains("its request WR-1 is already cancelled"));
    assert!(chat.next().answer("200 OK").body.contains("[Now cancelled] New request WR-1: Look"));
    assert!(!service.open("/").text().contains("to approve"));

    service.accept(json!({"type": "message.create", "id": "M-1", "message_type": "field input"}));
    assert!(approve(&service, "M-1").contains("it goes nowhere until"));
}
