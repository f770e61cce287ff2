"""Parquet and CSV, to and from pandas and DuckDB."""

import decimal
import json

import duckdb
import pandas as pd
import pytest

TIMES = ["2026-01-05T10:00:00Z", "2026-01-05T10:00:00.250000Z", "2026-01-06T00:00:00Z"]
READINGS = [
    {"asset": "P-1", "at": TIMES[0], "values": {"oil": {"value": 1.9, "unit": "°C"}, "on": True}},
    {"asset": "P-1", "at": TIMES[1], "values": {"oil": None, "mode": 'a, "b"\nc', "rpm": 900}},
    {"asset": "Öl-2", "at": TIMES[2], "values": {"oil": {"value": -4, "unit": "°C"}, "rpm": "off"}},
]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_exported_readings_open_with_no_options(serve, ending):
    site = serve()
    site.run("send", stdin=json.dumps(READINGS))
    path = site.folder / f"readings.{ending}"
    assert site.lines("export", "readings", path.name) == [{"readings": 3, "file": path.name}]

    frame = pd.read_csv(path) if ending == "csv" else pd.read_parquet(path)
    assert list(frame.columns) == ["asset", "at", "mode", "oil [°C]", "on", "rpm", "rpm.text"]
    assert list(pd.to_datetime(frame["at"])) == [pd.Timestamp(time) for time in TIMES]
    assert list(frame["asset"]) == ["P-1", "P-1", "Öl-2"] and frame["mode"][1] == 'a, "b"\nc'
    assert frame["oil [°C]"].dropna().tolist() == [1.9, -4] and frame["rpm"].sum() == 900

    query = (
        f"""select count(*), min("oil [°C]"), max(rpm), bool_or("on"), epoch_ms(max("at")) from '{path}'"""
    )
    assert duckdb.sql(query).fetchall() == [(3, -4, 900, True, 1_767_657_600_000)]


def frame_of_every_type():
    return pd.DataFrame(
        {
            "Asset": pd.Categorical(["007", "P-2"]),
            "Time": pd.to_datetime(["2026-01-05 11:00:00.5", "2026-01-05 12:00:00.0"]).tz_localize(
                "Europe/Rome"
            ),
            "Oil (bar)": pd.array([1.9, None], dtype="Float32"),
            "starts": pd.array([None, 3], dtype="UInt8"),
            "price": [decimal.Decimal("-12.05"), decimal.Decimal("7.00")],
            "on": [True, False],
        }
    )


WRITERS = {
    "pandas": lambda frame, path: frame.to_parquet(path),
    "time as the index": lambda frame, path: frame.set_index("Time").to_parquet(path, compression="gzip"),
    "rows taken out": lambda frame, path: frame.set_axis([9, 4]).to_parquet(path, compression="lz4"),
    "as Spark writes times": lambda frame, path: frame.to_parquet(path, use_deprecated_int96_timestamps=True),
    "version 2 pages": lambda frame, path: frame.to_parquet(
        path, compression="zstd", data_page_version="2.0"
    ),
    "DuckDB": lambda frame, path: duckdb.from_df(frame).write_parquet(str(path)),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_parquet_of_other_programs_is_read(techlog, writer):
    WRITERS[writer](frame_of_every_type(), techlog.folder / "log.parquet")
    (techlog.folder / "rules.toml").write_text("")

    [preview] = techlog.lines("backtest", "--rules", "rules.toml", "log.parquet", "--dry-run")

    first = {"oil": {"value": 1.9, "unit": "bar"}, "on": True, "price": -12.05}
    assert preview["first"] == [
        {"asset": "007", "at": "2026-01-05T10:00:00.500Z", "values": first},
        {"asset": "P-2", "at": "2026-01-05T11:00:00Z", "values": {"on": False, "price": 7, "starts": 3}},
    ]


def test_the_records_that_pandas_writes_as_json_are_read(techlog):
    frame_of_every_type().to_json(techlog.folder / "log.json", orient="records", date_format="iso")
    (techlog.folder / "rules.toml").write_text("")

    [preview] = techlog.lines("backtest", "--rules", "rules.toml", "log.json", "--dry-run")

    assert (preview["first_at"], preview["last_at"]) == ("2026-01-05T10:00:00.500Z", "2026-01-05T11:00:00Z")
    assert [row["asset"] for row in preview["first"]] == ["007", "P-2"]
