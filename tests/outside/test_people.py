"""From a report on a phone to the check of its fix, with a real mail server and a mock maintenance system."""

import datetime
import email
import email.policy
import io
import ipaddress
import json
import queue
import socket
import ssl
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import zxingcpp
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from conftest import DEADLINE, PHONE, check_access, check_width, press
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from PIL import Image
from playwright.sync_api import expect

RULES = """
[[rule]]
id = "leak"
report = 'class == "leak"'
request = { title = "Find the leak on {asset}" }
"""
MAIL = """
[webhooks.mail]
url = "{scheme}://techlog:{password}@127.0.0.1:{port}"
from = "Techlog <techlog@plant.example>"
to = ["shift@plant.example", "planning@plant.example"]
"""
PASSWORD, ENCODED_PASSWORD = "p@ss/word", "p%40ss%2Fword"


@pytest.fixture
def certificate(tmp_path):
    """For 127.0.0.1, signed by itself. Its key is in the same file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "mail")])
    day, address = datetime.timedelta(days=1), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([address]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "mail.pem").write_bytes(signed.public_bytes(pem) + private)
    return tmp_path / "mail.pem"


class Mailbox:
    def __init__(self):
        self.mails = queue.Queue()

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.put((envelope.rcpt_tos, mail))
        return "250 OK"

    def next(self):
        recipients, mail = self.mails.get(timeout=DEADLINE)
        assert recipients == ["shift@plant.example", "planning@plant.example"]
        return mail


@pytest.fixture
def mail_server(certificate):
    """Starts aiosmtpd, which takes mail only after a login. Gives its mailbox, and a destination's table."""
    started = []

    def start(tls="starttls"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate)
        options = {
            "starttls": {"tls_context": context, "require_starttls": True},
            "wrapped": {"ssl_context": context, "auth_require_tls": False},
            "none": {"auth_require_tls": False},
        }[tls]
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port, mailbox = probe.getsockname()[1], Mailbox()

        def check(server, session, envelope, mechanism, login):
            return AuthResult(
                success=(login.login, login.password.decode()) == (b"techlog", PASSWORD), handled=False
            )

        started.append(
            Controller(mailbox, "127.0.0.1", port, authenticator=check, auth_required=True, **options)
        )
        started[-1].start()
        table = MAIL.format(
            scheme="smtps" if tls == "wrapped" else "smtp", password=ENCODED_PASSWORD, port=port
        )
        return mailbox, f'{table}smtp_ca = "{certificate}"\n'

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def maintenance_system():
    """Answers each call with the order 4711, or with the statuses that are put in `refusals` first."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(server.refusals.pop() if server.refusals else 201)
            self.end_headers()
            self.wfile.write(b'{"order": {"number": 4711}}')
            server.calls.put(body)

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.calls, server.refusals = queue.Queue(), []
    server.table = f"""
        [webhooks.cmms]
        url = "http://127.0.0.1:{server.server_port}/orders"
        events = ["request.accepted"]
        template = '{{"text": "{{{{ request.title }}}}", "tag": "{{{{ asset.id }}}}"}}'
        order_number = "$.order.number"
        retries = []
    """
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()


@pytest.fixture
def configured(serve, tmp_path):
    def start(settings, **options):
        (tmp_path / "techlog.toml").write_text(settings)
        return serve("--config", tmp_path / "techlog.toml", **options)

    return start


def sign_in(visit, service, token):
    page = visit(service)
    page.get_by_label("Token").fill(token)
    press(page, "Sign in")
    return page


def photo():
    picture = io.BytesIO()
    Image.radial_gradient("L").resize((640, 480)).save(picture, "JPEG")
    return {"name": "motor.jpg", "mimeType": "image/jpeg", "buffer": picture.getvalue()}


def scan_code_for(name, admin):
    admin.get_by_role("link", name="People").click()
    admin.get_by_label("Name").fill(name)
    press(admin, "Make a sign-in code")
    check_access(admin)
    picture = admin.get_by_role("img", name="The sign-in code").screenshot()
    return zxingcpp.read_barcode(Image.open(io.BytesIO(picture))).text


def test_from_a_report_on_a_phone_to_its_order_and_the_check_of_the_fix(
    configured, visit, mail_server, maintenance_system
):
    mailbox, mail = mail_server()
    events = 'events = ["request.raised", "request.assigned", "request.reopened"]\n'
    service = configured(mail + events + maintenance_system.table, rules=RULES)
    service.run("send", stdin='{"type": "asset.register", "id": "P-104", "name": "Feed pump"}')
    service.env["TECHLOG_TOKEN"] = service.run("token", "create", "admin", "--role", "admin").stdout.strip()
    planners_token = service.run("token", "create", "planning", "--role", "planner").stdout.strip()
    desk, phone = sign_in(visit, service, planners_token), visit(service, **PHONE)

    phone.goto(scan_code_for("fitter", sign_in(visit, service, service.env["TECHLOG_TOKEN"])))
    press(phone, "Sign in on this device")
    phone.get_by_role("link", name="Report a fault").click()
    phone.get_by_label("Asset", exact=True).fill("p-104")
    phone.get_by_label("P-104, Feed pump").check()
    phone.get_by_label("What did you see?").fill("Smoke from the motor")
    phone.get_by_label("Photos").set_input_files(photo())
    check_width(phone)
    check_access(phone)
    press(phone, "Send the report")
    expect(phone.get_by_role("status")).to_contain_text("It stands on the planners' front page")

    expect(desk.get_by_role("row").filter(has_text="Smoke from the motor")).to_contain_text("1 photo")
    press(desk, "Raise work")
    dialog = desk.get_by_role("dialog", name="Raise work")
    dialog.get_by_label("What is to be done").fill("Inspect the motor")
    dialog.get_by_label("Priority").select_option("urgent")
    dialog.get_by_label("Assign to").fill("fitter")
    dialog.get_by_label("Due").fill("2100-02-01")
    check_access(desk)
    press(desk, "Raise the request")
    expect(desk.get_by_role("status")).to_have_text("The report is in WR-1, assigned to fitter.")
    expect(desk.get_by_text("to triage")).to_have_count(0)

    raised = mailbox.next()
    assert raised["Subject"] == "New request WR-1 (urgent): Inspect the motor"
    for line in (
        "Where: P-104 (Feed pump)",
        "Why: Reported: Smoke from the motor",
        f"{service.http}/requests/WR-1",
    ):
        assert line in raised.get_content().splitlines()
    assert "Due: 1 Feb 2100 23:59 UTC" in mailbox.next().get_content()
    assert maintenance_system.calls.get(timeout=DEADLINE) == {"text": "Inspect the motor", "tag": "P-104"}

    phone.goto("/")
    expect(phone.get_by_role("row").filter(has_text="Inspect the motor")).to_contain_text("ordered")
    phone.get_by_role("link", name="mine 1").click()
    check_width(phone)
    phone.get_by_role("link", name="Inspect the motor").click()
    picture = phone.get_by_role("img", name="Photo motor.jpg")
    picture.scroll_into_view_if_needed()
    expect(picture).to_have_js_property("naturalWidth", 640)
    phone.get_by_label("Add a comment").fill("The bearing is dry")
    press(phone, "Add to the request")
    check_width(phone)
    check_access(phone)
    press(phone, "Complete WR-1")
    phone.get_by_label("Failure code").fill("wrong job")
    press(phone, "Complete the request")
    expect(phone.get_by_role("status")).to_have_text("WR-1 is now completed.")
    expect(phone.get_by_role("button", name="Reopen")).to_have_count(0)

    desk.goto("/requests/WR-1")
    expect(desk.locator("#comments")).to_contain_text("The bearing is dry")
    press(desk, "Reopen WR-1")
    desk.get_by_role("dialog").get_by_label("Why").fill("Closed by mistake")
    press(desk, "Reopen the request")
    expect(desk.get_by_role("status")).to_contain_text("WR-1 is now ordered")
    assert "Note: Closed by mistake" in mailbox.next().get_content()

    completion = json.dumps({"type": "order.complete", "id": 4711, "failure_code": "bearing"}).encode()
    call = urllib.request.Request(f"{service.http}/v1/commands", completion)
    call.add_header("Authorization", f"Bearer {planners_token}")
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(call).close()
    request = service.lines("show", "request", "WR-1")[0]
    assert (request["status"], request["failure_code"], request["orders"]) == (
        "completed",
        "bearing",
        ["4711"],
    )
    assert maintenance_system.calls.empty()
    service.run("audit", "replay")


def test_a_failed_destination_is_retried_and_ticks_outlast_a_refresh(configured, visit, maintenance_system):
    service, maintenance_system.refusals = configured(maintenance_system.table), [500]
    for title in ("Grease it", "Paint it"):
        service.run("request", "raise", "P-1", title)
    desk = visit(service)
    desk.get_by_label("Choose WR-2").check()
    service.run("request", "accept", "WR-1")
    expect(desk.locator("#failing")).to_contain_text("the webhook answered 500")
    expect(desk.get_by_role("row").filter(has_text="Grease it")).to_contain_text("accepted")
    expect(desk.get_by_label("Choose WR-2")).to_be_checked()
    check_access(desk)
    press(desk, "Choose all")
    press(desk, "Prioritise the chosen")
    desk.get_by_label("Priority").select_option("high")
    press(desk, "Prioritise 2 requests")
    expect(desk.get_by_role("link", name="high 2")).to_be_visible()

    press(desk, "Retry cmms")
    expect(desk.get_by_role("row").filter(has_text="Grease it")).to_contain_text("ordered")
    expect(desk.locator("#failing")).to_be_empty()
    desk.get_by_role("link", name="Messages").click()
    press(desk, "Test cmms")
    expect(desk.get_by_role("row").filter(has_text="cmms")).to_contain_text("sent")


def test_what_is_written_outlasts_a_lost_connection_and_another_button(serve, visit):
    service = serve()
    service.run("request", "raise", "P-1", "Grease it")
    phone = visit(service, **PHONE)
    phone.goto("/report")
    phone.get_by_label("Asset", exact=True).fill("P-1")
    phone.get_by_label("What did you see?").fill("Smoke")
    phone.route("**/report", lambda call: call.abort(), times=1)
    with phone.expect_event("framenavigated"):
        press(phone, "Send the report")
    phone.goto("/report")
    expect(phone.get_by_label("What did you see?")).to_have_value("Smoke")
    press(phone, "Send the report")
    phone.get_by_role("link", name="Report another").click()
    phone.wait_for_load_state()
    expect(phone.get_by_label("What did you see?")).to_have_value("")
    assert len(service.lines("list", "observations")) == 1

    phone.goto("/requests/WR-1")
    phone.get_by_label("Add a comment").fill("The bearing is dry")
    phone.get_by_label("Photos").set_input_files(photo())
    asked = []
    phone.once("dialog", lambda question: (asked.append(question.message), question.accept()))
    press(phone, "Accept WR-1")
    expect(phone.get_by_role("status")).to_have_text("WR-1 is now accepted.")
    expect(phone.get_by_label("Add a comment")).to_have_value("The bearing is dry")
    assert asked == ["The file that you chose has not been sent. Go on without it?"]


def test_a_draft_whose_answer_was_lost_is_recorded_once(serve, visit):
    service = serve()
    phone = visit(service, expected_error="409 (Conflict)", **PHONE)

    def lose_the_answer(call):
        call.fetch(max_redirects=0)
        call.abort()

    def send_without_an_answer(text):
        phone.goto("/report")
        phone.get_by_label("Asset", exact=True).fill("P-1")
        phone.get_by_label("What did you see?").fill(text)
        phone.route("**/report", lose_the_answer, times=1)
        with phone.expect_event("framenavigated"):
            press(phone, "Send the report")
        phone.goto("/report")
        assert text in recorded()

    def recorded():
        return [report["description"] for report in service.lines("list", "observations")]

    send_without_an_answer("Smoke")
    press(phone, "Send the report")
    expect(phone.get_by_role("status")).to_contain_text("The report is recorded")
    assert recorded() == ["Smoke"]

    # A draft that was edited meanwhile is neither dropped nor recorded unasked.
    send_without_an_answer("Noise")
    phone.get_by_label("What did you see?").fill("Noise and sparks")
    press(phone, "Send the report")
    expect(phone.get_by_role("alert")).to_contain_text("is recorded as it was first sent")
    phone.wait_for_load_state()
    press(phone, "Send the report")
    expect(phone.get_by_role("status")).to_contain_text("The report is recorded")
    assert recorded() == ["Smoke", "Noise", "Noise and sparks"]


def test_no_header_is_smuggled_into_a_mail_and_a_flood_is_one(configured, mail_server):
    mailbox, mail = mail_server("wrapped")
    service = configured(mail)
    title = "Kühler\r\nBcc: x@evil.example\r\n\r\n.\r\nRCPT TO:<x@evil.example> =?utf-8?q?=0AX:_y?= <b>"
    service.run("request", "raise", "P-1", title)
    mail = mailbox.next()
    assert mail["Subject"].startswith("New request WR-1: Kühler Bcc: x@evil.example . RCPT")
    assert mail["Subject"].endswith("<b>") and "\n" not in mail["Subject"]
    assert (mail["Bcc"], mail["X"], mail.get_content_type(), mail.defects) == (None, None, "text/plain", [])

    service.run("send", stdin=json.dumps([{"type": "request.raise", "asset": "P-1", "title": "Look"}] * 100))
    digest = mailbox.next()
    assert digest["Subject"] == "100 notices from the site main" and "WR-101" in digest.get_content()
    service.run("destination", "test", "mail")
    assert mailbox.next()["Subject"].startswith("Techlog works")


@pytest.mark.parametrize(
    ("tls", "old", "new", "saying"),
    [
        ("none", "", "", "STARTTLS"),
        ("starttls", "smtp_ca", "# smtp_ca", "certificate"),
        ("starttls", ENCODED_PASSWORD, "mistaken", "535"),
    ],
)
def test_nothing_is_mailed_without_tls_trust_and_a_login(configured, mail_server, tls, old, new, saying):
    mailbox, mail = mail_server(tls)
    service = configured(mail.replace(old, new))
    said = service.run("destination", "test", "mail", code=1).stderr
    assert saying in said and mailbox.mails.empty()
    written = said + service.run("list", "events", "--json").stdout + (service.folder / "stderr").read_text()
    assert not any(secret in written for secret in (PASSWORD, ENCODED_PASSWORD, "mistaken"))
