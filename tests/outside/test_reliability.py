"""The reliability figures beside SciPy's.

The turbofans are NASA's C-MAPSS set FD001 (Saxena, Goebel, Simon and Eklund, 2008).
"""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from conftest import PHONE, check_access, check_width
from pytest import approx
from scipy import optimize, stats

DAY = 86_400
FIRST_DAY = datetime(2020, 1, 1, tzinfo=UTC)


def day(number):
    return (FIRST_DAY + timedelta(days=float(number))).isoformat()


def fleet(serve, lives):
    """Each asset enters service on day 0, and fails and is retired at the end of its life."""
    service, commands = serve(), []
    for number, life in enumerate(lives):
        asset = f"E-{number}"
        commands += [
            {"type": "asset.register", "id": asset, "model": "M", "at": day(0)},
            {"type": "request.raise", "asset": asset, "title": "Failed", "at": day(life)},
            {"type": "asset.retire", "id": asset, "at": day(life)},
        ]
    service.run("send", stdin=json.dumps(commands))
    return service


def figures(service, *flags):
    [row] = service.lines("reliability", "--by", "model", *flags)
    return row


def with_interval(row, name, unit=1):
    return [row[name + end] / unit for end in ("_low", "", "_high")]


def fitted(failed, censored, entry):
    """The shape and the scale, each between the ends of its interval, from SciPy's own likelihood."""

    def cost(logarithms):
        shape, scale = np.exp(logarithms)
        life = stats.weibull_min(shape, scale=scale)
        entries = (len(failed) + len(censored)) * life.logsf(entry)
        return entries - life.logpdf(failed).sum() - life.logsf(censored).sum()

    def slopes(function, point):
        steps = 1e-4 * np.eye(2)
        return np.array([(function(point + step) - function(point - step)) / 2e-4 for step in steps])

    start = [0, np.log(np.mean(failed))]
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-11}).x
    covariance = np.linalg.inv(slopes(lambda point: slopes(cost, point), best))
    margins = stats.norm.ppf(0.975) * np.sqrt(np.diag(covariance))
    return np.exp([best - margins, best, best + margins]).T


def test_the_turbofans_wear_out(serve, shared):
    cycles = np.loadtxt(shared / "data/cmapss/train_FD001.txt", usecols=(0, 1))
    lives = list(dict(cycles).values())
    row = figures(fleet(serve, lives))
    assert (row["faults"], row["exposure"], row["failure_pattern"]) == (100, 20_631 * DAY, "wears_out")
    assert (round(row["weibull_shape"], 3), round(row["weibull_scale"] / DAY, 2)) == (4.409, 225.03)


def test_censored_and_truncated_fits_and_the_interval_of_the_mtbf_are_scipy_s(serve):
    lives = stats.weibull_min(1.7, scale=300).rvs(120, random_state=1)
    service = fleet(serve, lives)
    for first, last in [(0, 200), (100, 400)]:
        row = figures(service, "--from", day(first), "--to", day(last))
        failed = lives[(first < lives) & (lives <= last)]
        censored = np.full((lives > last).sum(), last)
        shape, scale = fitted(failed, censored, first)
        assert with_interval(row, "weibull_shape") == approx(shape, rel=1e-4)
        assert with_interval(row, "weibull_scale", DAY) == approx(scale, rel=1e-4)

        exposure, faults = (lives.clip(first, last) - first).sum(), len(failed)
        quantiles = [stats.chi2.ppf(0.975, 2 * faults + 2), 2 * faults, stats.chi2.ppf(0.025, 2 * faults)]
        assert with_interval(row, "mtbf", DAY) == approx(2 * exposure / np.array(quantiles))

    until_day_200 = stats.CensoredData.right_censored(lives.clip(max=200), lives > 200)
    shape, _, scale = stats.weibull_min.fit(until_day_200, floc=0)
    row = figures(service, "--to", day(200))
    assert (row["weibull_shape"], row["weibull_scale"] / DAY) == approx((shape, scale), rel=1e-4)


def test_the_report_fits_a_phone_and_pandas_reads_its_csv(serve, visit):
    service = fleet(serve, [40, 90, 100, 120, 130, 500])
    page = visit(service, **PHONE)
    page.goto("/fleet?from=2020-01-01&to=2020-12-31")
    page.get_by_role("link", name="Report for this period").click()
    check_width(page)
    check_access(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    table = pd.read_csv(download.value.path())
    assert table["section"].value_counts()["faults"] == 5
    assert table.loc[table["section"] == "models", "mtbf_days"].item() == approx((480 + 366) / 5)
