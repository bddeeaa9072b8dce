"""What a large table costs: the API's memory at submission, and a fill's CPU time as the rows grow.

python -m benchmarks.tables_size [memory] [time]
"""

import argparse
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import polars as pl
import psutil

from service.imputation import ImputeOptions, ImputeRequest, Upload, impute_table
from service.limits import Limits
from tests.support.processes import Api, RedisServer

ROWS_IN_20_MB = 365_000


def table(rows: int) -> pl.DataFrame:
    """Eight numeric columns, and categories of 5 and 2,000 levels. A fifth of the cells are holes."""
    rng = np.random.default_rng(0)
    shop = rng.integers(0, 2000, rows)
    hidden = rng.normal(size=(rows, 3)) + rng.normal(size=(2000, 3))[shop]
    numbers = (50 + 5 * hidden @ rng.normal(size=(3, 8)) + rng.normal(size=(rows, 8))).round(3)
    columns = {f"x{j}": column for j, column in enumerate(numbers.T)}
    columns |= {"shop": [f"s{k}" for k in shop], "region": [f"area{k % 5}" for k in shop]}
    return pl.DataFrame(
        pl.Series(name, cells).scatter(np.flatnonzero(rng.random(rows) < 0.2), None)
        for name, cells in columns.items()
    )


def submit(body: bytes) -> tuple[int, float, float]:
    """The status, and the most MB that the submission added to the API process, alone and with children."""
    with RedisServer() as redis, Api(redis.url) as api, ThreadPoolExecutor() as pool:
        api.http.post("/v1/imputations", content=table(50).write_csv()).raise_for_status()
        own, sizes = psutil.Process(api.process.pid), []
        before = own.memory_info().rss
        reply = pool.submit(api.http.post, "/v1/imputations?fill=all", content=body, timeout=300)
        while not reply.done():
            with suppress(psutil.NoSuchProcess):
                sizes.append([own.memory_info().rss, sum(each.memory_info().rss for each in own.children())])
            time.sleep(0.005)
        alone, together = (np.cumsum(sizes, axis=1).max(axis=0) - before) / 1e6
        return reply.result().status_code, alone, together


def memory() -> None:
    frame, parquet = table(ROWS_IN_20_MB), io.BytesIO()
    frame.write_parquet(parquet)
    text = frame.write_csv().encode()
    bodies = {
        "CSV": text,
        "CSV with a bad last row": text + b"1,2,3,4,5,6,7,lost,s1,area1\n",
        "JSON": json.dumps({"values": frame.head(260_000).rows(), "std": True}).encode(),
        "Parquet": parquet.getvalue(),
    }
    print(
        "| Table | MB | Status | Added to the API process, MB | With its child process |\n" + "|---" * 5 + "|"
    )
    for name, body in bodies.items():
        print(
            "| {} | {:.1f} | {} | {:.0f} | {:.0f} |".format(name, len(body) / 1e6, *submit(body)), flush=True
        )


def cpu_time() -> None:
    def seconds(rows: int) -> float:
        request = ImputeRequest(Upload(table(rows).write_csv().encode()), options=ImputeOptions(fill="all"))
        started = time.process_time()
        impute_table(request, Limits())
        return time.process_time() - started

    seconds(1000)  # Compiling and importing are not timed.
    print("| Rows | CPU seconds | Times those of a tenth of the rows |\n|---|---|---|")
    previous = np.nan
    for rows in (2_000, 20_000, 200_000):
        spent = seconds(rows)
        print(f"| {rows:,} | {spent:.1f} | {spent / previous:.1f} |", flush=True)
        previous = spent


def main() -> None:
    parts = {"memory": memory, "time": cpu_time}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=" or ".join(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
