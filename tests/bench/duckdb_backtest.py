"""The benchmark's one rule as a window query. Prints the seconds that it took, and then the episodes."""

import sys
import time

import duckdb

QUERY = """
with decisive as (
    select asset, "at", temperature > 100 as hot from read_csv(?) where temperature > 100 or temperature < 90
), changes as (
    select * from decisive qualify hot != lag(hot, 1, false) over (partition by asset order by "at")
)
select asset, epoch("at")::bigint, epoch(lead("at") over (partition by asset order by "at"))::bigint
from changes qualify hot
"""


def main(path: str) -> None:
    started = time.perf_counter()
    episodes = duckdb.execute(QUERY, [path]).fetchall()
    print(time.perf_counter() - started)
    for asset, fired_at, cleared_at in episodes:
        print(f"{asset}|{fired_at}|{cleared_at or ''}")


if __name__ == "__main__":
    main(sys.argv[1])
