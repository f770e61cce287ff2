"""Suggested rules on NASA's simulated turbofans, and the windows of statistics against SciPy.

The turbofans are C-MAPSS FD001, by Saxena, Goebel, Simon and Eklund (NASA, 2008).
"""

import csv
import random
from datetime import UTC, datetime, timedelta

import numpy
import pytest
from conftest import PHONE, check_access, check_width, press
from playwright.sync_api import expect
from scipy import stats

COLUMNS = ["engine", "cycle", "setting_1", "setting_2", "setting_3", *(f"s{n}" for n in range(1, 22))]
TABLE = ["--columns", ",".join(COLUMNS), "--asset-column", "engine", "--time-column", "cycle"]
TABLE += ["--time-step", "1d"]
PERIOD = ["--horizon", "80d", "--notice", "5d"]
DAY = 86_400
START = datetime(2000, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def engines(shared):
    """Each engine's lines, one for each cycle until it failed."""
    found = {}
    for line in (shared / "data/cmapss/train_FD001.txt").read_text().splitlines():
        found.setdefault(int(line.split()[0]), []).append(line)
    return found


def write(techlog, name, engines, lives):
    (techlog.folder / f"{name}.txt").write_text("".join(f"{it}\n" for n in lives for it in engines[n]))
    rows = "".join(f"{engine},{life}\n" for engine, life in lives.items())
    (techlog.folder / f"{name}.csv").write_text(f"engine,cycle\n{rows}")
    return [f"{name}.txt", *TABLE, "--failures", f"{name}.csv", *PERIOD]


@pytest.mark.parametrize("half", [range(1, 51), range(51, 101), range(1, 101, 2), range(2, 101, 2)], ids=str)
def test_a_rule_from_half_of_the_turbofans_warns_of_the_other_half(techlog, engines, half):
    lives = {engine: len(lines) for engine, lines in engines.items()}
    known = write(techlog, "known", engines, {n: life for n, life in lives.items() if n in half})
    unseen = write(techlog, "unseen", engines, {n: life for n, life in lives.items() if n not in half})

    (techlog.folder / "rules.toml").write_text(techlog.run("rules", "suggest", *known).stdout)
    lines = techlog.lines("backtest", "--rules", "rules.toml", *unseen)

    [score] = [line for line in lines if line["kind"] == "score"]
    assert (score["failures"], score["caught"] >= 47, score["false"] <= 5) == (50, True, True), score
    assert 5 * DAY <= score["median_lead"] <= 80 * DAY


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shuffle", ["among the engines", "within each life"])
def test_shuffled_failure_times_give_nothing(techlog, engines, shuffle, seed):
    """This is a test of chance, so about one shuffle in a hundred would give a rule."""
    lives, chance = [len(engines[engine]) for engine in range(1, 51)], random.Random(seed)
    if shuffle == "among the engines":
        chance.shuffle(lives)
    else:
        lives = [chance.randint(1, life) for life in lives]
    shuffled = write(techlog, "shuffled", engines, dict(enumerate(lives, start=1)))

    run = techlog.run("rules", "suggest", *shuffled, code=1)

    assert (run.stdout, "found nothing that beats chance" in run.stderr) == ("", True)


def test_the_windows_agree_with_scipy(serve):
    windows = {"12 samples": 12, "150 samples": 150, "9h": None, "5d": None}
    calls = ["stddev(m, {})", "slope(m, {})", "until_above(m, 1000900, {})"]
    clauses = [f"{call.format(window)} == 0" for window in windows for call in calls]
    when = " and ".join([*clauses, "baseline(m) == spread(m)"])
    service = serve(rules=f'metrics.m.baseline = "40 samples"\n[[rule]]\nid = "r"\nwhen = "{when}"')
    chance = numpy.random.default_rng(7)
    minutes = numpy.cumsum(chance.integers(1, 60, 400))
    values = (1e6 + minutes / 20 + chance.normal(0, 3, 400)).round(3)
    with (service.folder / "m.csv").open("w", newline="") as file:
        rows = (
            (START + timedelta(minutes=int(at)), value) for at, value in zip(minutes, values, strict=True)
        )
        csv.writer(file).writerows([("time", "m"), *rows])
    service.run("import", "m.csv", "--asset", "A")

    [diagnosis] = service.lines("why-not", "r", "A")

    found = {it["name"]: it["value"] for it in diagnosis["parameters"]}
    days = (minutes - minutes[-1]) / 1440
    for window, count in windows.items():
        count = count or int((days > -{"9h": 9 / 24, "5d": 5}[window]).sum())
        line = stats.linregress(days[-count:], values[-count:])
        assert found[f"stddev(m, {window})"] == pytest.approx(stats.tstd(values[-count:]), rel=1e-9)
        assert found[f"slope(m, {window})"] == pytest.approx(line.slope, rel=1e-9)
        until = found[f"until_above(m, 1000900, {window})"]
        assert until == {"value": pytest.approx((1000900 - line.intercept) / line.slope), "unit": "d"}
    assert found["baseline(m)"] == pytest.approx(stats.tmean(values[:40]), rel=1e-12)
    assert found["spread(m)"] == pytest.approx(stats.tstd(values[:40]), rel=1e-9)


@pytest.mark.parametrize("screen", [{}, PHONE], ids=["desktop", "phone"])
def test_the_console_moves_a_limit_and_puts_the_choice_in_the_editor(serve, visit, engines, screen):
    service, lives = serve(), {engine: len(engines[engine]) for engine in range(1, 51)}
    service.run("import", *write(service, "fleet", engines, lives)[: len(TABLE) + 1])
    days = {engine: (START + timedelta(days=life)).date() for engine, life in lives.items()}
    orders = "".join(f"{engine},Engine failed,{day},{day}\n" for engine, day in days.items())
    (service.folder / "orders.csv").write_text(f"asset,title,raised,completed\n{orders}")
    service.run("import", "orders.csv", "--as", "requests")
    page = visit(service, **screen)
    page.goto("/rules")
    page.get_by_role("link", name="Suggest a rule").click()
    page.get_by_label("A warning counts from").fill("80d")
    page.get_by_label("Until this far ahead").fill("5d")
    press(page, "Suggest a rule")
    check_access(page)
    check_width(page)
    suggested = page.locator("output").inner_text()

    page.get_by_label("The limit", exact=True).press("Home")

    expect(page.locator("output")).not_to_have_text(suggested)
    moved, told = (page.locator(f"output {part}").inner_text() for part in ("code", "span"))
    _, caught, _, _, _, _, false, *_ = told.split()
    assert int(false) > 5
    press(page, "Put it in the editor")
    assert moved in page.get_by_label("Rule file").input_value()
    cells = page.get_by_label("Scores by rule").locator("tbody tr").first.locator("td").all_inner_texts()
    assert cells[1:5] == ["50", caught, str(50 - int(caught)), false]
    expect(page.locator("svg.timelines").first.locator("text.failure")).to_have_count(50)
    check_access(page)
    check_width(page)
