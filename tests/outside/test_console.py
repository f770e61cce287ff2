"""The console in Chromium, with axe-core."""

import json
import re
from urllib.parse import quote

import pytest
from conftest import PHONE, check_access, check_width, press
from playwright.sync_api import expect

RULES = """
[metrics.oil_pressure]
unit = "bar"

[[rule]]
id = "leak"
report = 'description contains "leak"'
request = { title = "Find the leak on {asset}", priority = "urgent" }

[[rule]]
id = "low-oil"
when = "oil_pressure < 2 bar"
request = { title = "Check the oil on {asset}" }
"""
MARKUP = '"></textarea><img src=x onerror=alert(1)><x-ray>&amp;'


def send(service, *commands):
    service.run("send", stdin=json.dumps(commands))


def readings(asset, *pressures):
    return [
        {"asset": asset, "at": f"2026-01-05T{hour:02}:00:00Z", "values": {"oil_pressure": pressure}}
        for hour, pressure in enumerate(pressures, start=8)
    ]


def upload(page, kind, content):
    page.goto("/start")
    page.get_by_label(kind).check()
    file = {"name": "plant.csv", "mimeType": "text/csv", "buffer": content.encode()}
    page.get_by_label("File", exact=True).set_input_files(file)
    press(page, "See how it is read")
    expect(page.get_by_role("button", name="Look again")).to_be_visible()


def test_from_a_report_to_its_repair_and_a_changed_rule(serve, visit):
    service = serve(rules=RULES)
    send(service, *readings("P-8", 3, 2.2, 3))
    desk, phone = visit(service), visit(service, **PHONE)
    expect(desk.get_by_text("Nothing is waiting")).to_be_visible()
    desk.evaluate("window.neverReloaded = true")

    phone.get_by_role("link", name="Report a fault").click()
    phone.get_by_label("Asset", exact=True).fill("P-7")
    phone.get_by_label("What did you see?").fill("The seal leaks")
    check_width(phone)
    check_access(phone)
    press(phone, "Send the report")
    expect(phone.get_by_role("status")).to_contain_text("The report is recorded")

    request = desk.get_by_role("link", name="Find the leak on P-7")
    expect(request).to_be_visible()
    assert desk.evaluate("window.neverReloaded")
    request.click()
    expect(desk.get_by_role("main")).to_contain_text("The seal leaks")
    expect(desk.get_by_role("main")).to_contain_text("Version 1 of leak fired")
    press(desk, "Complete WR-1")
    desk.get_by_label("What was done").fill("Seal replaced")
    check_access(desk)
    press(desk, "Complete the request")
    expect(desk.get_by_role("status")).to_have_text("WR-1 is now completed.")
    assert service.lines("show", "request", "WR-1")[0]["note"] == "Seal replaced"

    desk.get_by_role("link", name="Rules").click()
    editor = desk.get_by_label("Rule file")
    editor.fill(RULES.replace("< 2 bar", "< 2.5 barr"))
    press(desk, "Check")
    expect(desk.get_by_role("alert")).to_contain_text("barr")
    editor.fill(editor.input_value().replace("barr", "bar"))
    press(desk, "Backtest")
    expect(desk.get_by_role("insertion")).to_contain_text("< 2.5 bar")
    expect(desk.get_by_role("row").filter(has_text="P-8").filter(has_text="added")).to_be_visible()
    check_access(desk)
    assert len(service.lines("list", "requests")) == 1
    press(desk, "Apply")
    expect(desk.get_by_role("status")).to_have_text("The rules are in force.")
    send(service, *readings("P-9", 2.2))
    assert [(each["asset"], each["version"]) for each in service.lines("list", "episodes")][-1] == ("P-9", 2)


def test_a_planner_signs_in_and_works_the_queue_by_keyboard(serve, visit):
    service = serve("--timezone", "Asia/Tokyo", rules=RULES)
    send(service, *readings("P-1", 3, 1.5, 1.4, 3), {"asset": "P-2", "description": "A leak"})
    service.env["TECHLOG_TOKEN"] = service.run("token", "create", "admin", "--role", "admin").stdout.strip()
    token = service.run("token", "create", "day-shift", "--role", "planner").stdout.strip()
    page = visit(service)
    check_access(page)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.locator("tbody .title")).to_have_text(["Find the leak on P-2", "Check the oil on P-1"])
    assert page.evaluate("document.cookie") == ""

    # A new row must not take the focus from under the planner's fingers.
    page.get_by_role("button", name="Accept WR-1").focus()
    send(service, {"asset": "P-3", "description": "Another leak"})
    expect(page.locator("tbody tr")).to_have_count(3)
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("WR-1 is now accepted.")
    press(page, "Order WR-1")
    expect(page.get_by_role("status")).to_have_text("WR-1 is now ordered.")
    press(page, "Reject WR-3")
    page.keyboard.type("Only rain")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("WR-3 is now rejected.")
    page.wait_for_load_state()
    page.keyboard.type("/oil\n")
    expect(page.locator("tbody .title")).to_have_text(["Check the oil on P-1"])

    page.get_by_role("link", name="Check the oil on P-1").click()
    chart = page.get_by_role("img", name="oil_pressure: 4 readings")
    expect(chart.locator("text.limit")).to_contain_text("limit 2")
    expect(chart.locator(".shade")).to_have_count(1)
    expect(page.get_by_role("row").filter(has_text="oil_pressure < 2 bar")).to_contain_text("true")
    expect(page.get_by_role("main")).to_contain_text("fired on 5 Jan 2026 18:00")
    assert service.lines("list", "events", "--type", "request.rejected")[0]["actor"] == "day-shift"
    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()


def test_blind_spots_services_to_come_and_what_an_edit_keeps(serve, visit):
    service_rule = '[[rule]]\nid = "service"\nevery = { metric = "hours", amount = 250 }\n'
    service = serve(rules=f'{RULES}{service_rule}request = {{ title = "Service {{asset}}" }}\n')
    meter = [
        {"asset": "P-1", "at": f"2026-01-{day:02}T08:00:00Z", "values": {"hours": 20 * day}}
        for day in range(1, 12)
    ]
    send(service, *meter, *readings("P-1", 3))
    page = visit(service)
    expect(page.get_by_role("link", name="0 blind spots")).to_be_visible()
    send(service, {"asset": "P-2", "values": {"oil_pressure": {"value": 1, "unit": "degC"}}})
    page.get_by_role("link", name="1 blind spot").click()
    expect(page.get_by_role("row").filter(has_text="P-2")).to_contain_text("does not convert")

    page.goto("/due")
    expect(page.get_by_role("row").filter(has_text="P-1")).to_contain_text("200 of 250")

    page.get_by_role("link", name="Rules").click()
    editor = page.get_by_label("Rule file")
    editor.fill(editor.input_value().replace("Check the oil", "Top up").replace("= 250", "= 150"))
    press(page, "Check")
    expect(page.locator(".entry").filter(has_text="low-oil")).to_contain_text("kept")
    expect(page.get_by_role("main")).to_contain_text("1 service will fall due")
    assert service.lines("list", "requests") == []


def test_shelving_messages_and_the_audit(serve, visit):
    service = serve("--require-approval", rules=RULES)
    send(service, *readings("P-1", 1.5))
    raised = service.lines("status")[0]["position"]
    page = visit(service)
    page.get_by_role("link", name="P-1", exact=True).click()
    page.get_by_text("Shelve a rule").click()
    page.get_by_role("combobox").select_option("leak")
    page.get_by_label("Reason").fill("Known, and waiting for parts")
    press(page, "Shelve")
    expect(page.get_by_role("button", name="Unshelve")).to_be_visible()
    send(service, {"asset": "P-1", "description": "A leak"})
    assert len(service.lines("list", "requests")) == 1

    page.get_by_role("link", name="Messages").click()
    for move in ("Approve", "Send", "Acknowledge"):
        page.get_by_role("button", name=move).click()
    expect(page.get_by_role("status")).to_contain_text("is now acknowledged")

    send(service, {"type": "request.complete", "id": "WR-1"})
    page.get_by_role("link", name="Audit").click()
    expect(page.get_by_role("main")).to_contain_text("request.completed")
    press(page, "Verify the chain")
    expect(page.get_by_role("status")).to_contain_text("The chain is whole")
    page.get_by_role("link", name="Look up a record").click()
    page.get_by_label("Id", exact=True).fill("WR-1")
    for moment, status in [("", "completed"), (str(raised), "open")]:
        page.get_by_label("As of").fill(moment)
        press(page, "Show")
        expect(page.locator("dt:text-is('status') + dd").first).to_have_text(status)


def test_an_empty_site_is_set_up_without_javascript(serve, visit):
    service = serve()
    page = visit(service, java_script_enabled=False)
    page.get_by_role("link", name="Set the site up").click()
    upload(page, "A register of assets", "Equipment No,Description,Parent\nP-1,Feed pump,L-1\nL-1,Line 1,\n")
    press(page, "Import 2 assets")
    expect(page.get_by_role("status")).to_have_text("The whole file is imported.")

    upload(page, "A history of readings", "Time;Oil (bar)\n01/02/2026 10:00;2,4\n01/02/2026 11:00;1,9\n")
    expect(page.get_by_role("alert")).to_contain_text("--asset ID")
    page.get_by_label("asset --asset", exact=True).fill("P-1")
    press(page, "Look again")
    page.get_by_label("day first").check()
    page.get_by_label("timezone").press("Enter")
    expect(page.get_by_role("row").filter(has_text="1.9 bar")).to_contain_text("1 Feb 2026 11:00")
    page.get_by_label("timezone").press("Enter")
    press(page, "Import 2 observations")
    page.get_by_role("link", name="Try a rule").click()

    page.get_by_role("combobox", name="Is", exact=True).select_option("below")
    page.get_by_label("Limit, in").fill("2")
    press(page, "Try it on the history")
    expect(page.get_by_role("row").filter(has_text="added")).to_contain_text("P-1")
    press(page, "Apply")
    expect(page.get_by_role("status")).to_have_text("The rules are in force.")
    send(service, {"asset": "P-1", "values": {"oil": {"value": 150, "unit": "kPa"}}})
    assert [each["title"] for each in service.lines("list", "requests")] == ["Check P-1"]


def test_a_file_that_is_too_large_is_refused_before_it_is_sent(serve, visit, tmp_path):
    service, large = serve(), tmp_path / "large.csv"
    with large.open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    send(service, *readings("P-1", 3))
    page = visit(service, **PHONE)
    page.goto("/start")
    check_access(page)
    check_width(page)
    field = page.get_by_label("File", exact=True)
    field.set_input_files(large)
    assert "over the limit of 64 MiB" in field.evaluate("field => field.validationMessage")


def test_a_planner_changes_an_asset_and_completes_an_order_on_a_phone(serve, visit):
    service = serve(rules=RULES)
    send(service, *readings("P-1", 1.5), {"type": "order.issue", "id": "4711", "requests": ["WR-1"]})
    page = visit(service, **PHONE)
    page.goto("/assets/P-1")
    page.get_by_text("Set a property").click()
    page.get_by_label("Property", exact=True).fill("Bay")
    page.get_by_label("Kind").select_option("text")
    page.get_by_label("Value").fill("007")
    press(page, "Save the property")
    page.get_by_role("link", name="Change bay").click()
    page.get_by_label("Value").fill("008")
    check_access(page)
    check_width(page)
    press(page, "Save the property")
    expect(page.locator("#properties q")).to_have_text("008")
    expect(page.locator("#properties q")).to_be_in_viewport()
    page.get_by_text("Fit a part").click()
    page.get_by_label("The part's id").fill("M-1")
    page.get_by_label("It is a new asset").check()
    press(page, "Fit the part")
    expect(page.get_by_role("button", name="Take off M-1")).to_be_visible()
    asset = service.lines("show", "asset", "P-1")[0]
    assert (asset["properties"], asset["fitted"]) == ({"bay": "008"}, ["M-1"])

    page.goto("/requests/WR-1")
    page.get_by_role("link", name="4711").click()
    page.get_by_label("Failure code").fill("seal leak")
    press(page, "Complete the order")
    expect(page.get_by_role("status")).to_have_text("The order is completed.")
    assert service.lines("show", "request", "WR-1")[0]["failure_code"] == "seal leak"


def test_a_chart_gives_values_by_pointer_keyboard_and_touch(serve, visit):
    service = serve("--timezone", "Asia/Tokyo", rules=RULES)
    send(service, *readings("P-1", 3, {"value": 190, "unit": "kPa"}, 2.75))
    desk, phone = visit(service, timezone_id="America/Lima"), visit(service, **PHONE)
    for address in ("/assets/P-1", "/requests/WR-1"):
        desk.goto(address)
        chart, readout = desk.get_by_role("img", name="oil_pressure"), desk.locator(".readout")
        chart.hover()
        expect(readout).to_have_text("1.9 bar · 5 Jan 2026 18:00:00")
        # The lowest reading is in the middle of the line.
        line, dot = (chart.locator(part).bounding_box() for part in ("path.marks", "circle"))
        assert dot["x"] + dot["width"] / 2 == pytest.approx(line["x"] + line["width"] / 2, abs=1)
        desk.get_by_role("heading", level=1).hover()
        expect(readout).to_be_empty()
        for key, shown in [
            ("End", "2.75 bar"),
            ("ArrowRight", "2.75 bar"),
            ("Home", "3 bar · 5 Jan 2026 17"),
        ]:
            chart.press(key)
            expect(readout).to_contain_text(shown)
        check_access(desk)

    phone.goto("/assets/P-1")
    chart = phone.get_by_role("img", name="oil_pressure")
    chart.tap(position={"x": chart.bounding_box()["width"] - 16, "y": 80})
    expect(phone.locator(".readout")).to_have_text("2.75 bar · 5 Jan 2026 19:00:00")
    check_width(phone)


def test_every_page_shows_markup_as_text_and_is_accessible_in_light_and_dark(serve, visit, repository):
    fixture = repository / "tests/service/access/everything"
    service = serve(rules=fixture.with_suffix(".toml").read_text("utf-8").replace("§", MARKUP))
    commands = fixture.with_suffix(".jsonl").read_text("utf-8").replace("§", json.dumps(MARKUP)[1:-1])
    service.run("send", stdin=commands)
    page = visit(service)
    assert page.request.post("/write", data=f"# {MARKUP}").status == 204
    links = [("/assets", "pump"), ("/messages", MARKUP), ("/fleet", re.compile("5 Jan 2026 12:00"))]
    addresses = ["/", "/inputs", "/requests/WR-2", "/audit", "/audit/record?kind=request&id=WR-2", "/rules"]
    addresses += [
        "/due",
        "/blind-spots",
        "/triage",
        "/search?text=x-ray",
        "/orders/" + quote(f"order {MARKUP}", safe=""),
    ]
    addresses += ["/observations/" + quote(f"report {MARKUP}", safe="")]
    cell = '"' + MARKUP.replace('"', '""') + '"'
    upload(page, "A history of readings", f"asset,time,{cell}\n{cell},2026-01-05,{cell}\n{cell},{cell},1\n")
    addresses += [page.url]
    for address, name in links:
        page.goto(address)
        addresses += [address, page.get_by_role("link", name=name).last.get_attribute("href")]
    for address in addresses:
        page.set_viewport_size({"width": 1280, "height": 800})
        page.emulate_media(color_scheme="light")
        page.goto(address)
        assert MARKUP in page.get_by_role("main").text_content(), address
        assert page.locator("x-ray, main img").count() == 0, address
        check_access(page)
        page.set_viewport_size(PHONE["viewport"])
        page.emulate_media(color_scheme="dark")
        check_access(page, runOnly=["color-contrast"])
        check_width(page)


def test_pages_name_every_holder_author_approver_and_resource(serve, visit):
    service = serve()
    crane, bay = ({"kind": "resource", "id": name} for name in ("crane", "bay-2"))
    pumps = [{"kind": "asset", "id": name} for name in ("P-7", "P-8")]
    about = [{**crane, "role": "subject"}]
    author = {"person": "fitter", "organisation": "works"}
    send(
        service,
        {"type": "state.observe", "id": "S-1", "name": "Flooded", "items": [*pumps, bay]},
        {"id": "R-1", "description": "Cable frayed", "about": about, "contexts": [bay]},
        {"type": "message.create", "id": "M-1", "message_type": "field input", "defined_by": [author]},
        {"type": "message.approve", "id": "M-1", "approver": {"person": "planner", "organisation": "depot"}},
    )
    expected = {
        "/assets/P-8": ["Flooded shared with asset P-7, resource bay-2"],
        "/audit/record?kind=state&id=S-1": ["asset P-7", "asset P-8", "resource bay-2"],
        "/messages/M-1": ["person fitter of works", "approved by planner of depot"],
        "/triage": ["resource crane"],
        "/observations/R-1": ["resource crane · subject", "resource bay-2"],
        "/audit/record?kind=resource&id=bay-2": ["Flooded"],
    }
    page = visit(service, **PHONE)
    for address, phrases in expected.items():
        page.goto(address)
        for phrase in phrases:
            expect(page.get_by_role("main")).to_contain_text(phrase)
        check_width(page)


def test_a_banner_tells_of_a_fault_while_it_lasts(serve, visit, tmp_path):
    folder = tmp_path / "backups"
    folder.write_text("a file stands in the folder's place")
    service = serve("--backup-dir", folder)
    desk, phone = visit(service), visit(service, **PHONE)
    expect(desk.locator("#health")).to_be_empty()

    send(service, *readings("P-8", 3))
    expect(desk.locator("#health")).to_contain_text("Techlog needs attention: the backup failed")
    phone.goto("/report")
    expect(phone.locator("#health")).to_contain_text("the backup failed")
    for page in (desk, phone):
        check_width(page)
        check_access(page)
    folder.unlink()
    expect(desk.locator("#health")).to_be_empty()


def test_a_technicians_first_jobs_are_on_the_first_screen_of_a_small_phone(serve, visit):
    service = serve(rules=RULES)
    send(
        service,
        {"type": "asset.register", "id": "P-1", "name": "Feed pump"},
        *({"type": "request.raise", "asset": "P-1", "title": title} for title in ("First", "Second")),
        {"asset": "P-2", "description": "Smoke", "values": {"oil_pressure": {"value": 1, "unit": "degC"}}},
    )
    service.env["TECHLOG_TOKEN"] = service.run("token", "create", "admin", "--role", "admin").stdout.strip()
    token = service.run("token", "create", "fitter", "--role", "technician").stdout.strip()
    page = visit(service, expected_error="401", **PHONE | {"viewport": {"width": 375, "height": 667}})
    page.get_by_label("Token").fill(token)
    press(page, "Sign in")
    expect(page.get_by_role("link", name="1 report to triage")).to_be_visible()
    check_width(page)
    check_access(page)
    second = page.get_by_role("row").filter(has_text="Second")
    expect(second).to_contain_text("P-1 Feed pump")
    expect(second).to_be_in_viewport(ratio=1)
