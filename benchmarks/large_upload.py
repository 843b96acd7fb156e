"""Send a large CSV through a server of our own with curl and with httpx, and check the results.

python benchmarks/large_upload.py --megabytes 200
"""

import argparse
import filecmp
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import polars
import psutil

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.server import running_server
from support.serving import FS, as_csv, humming

LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def write_table(path: Path, megabytes: int) -> int:
    """Repeat ten seconds of twelve leads until the file is large enough; return its rows."""
    samples = humming(10, len(LEADS))
    header, newline, rows = as_csv(samples, ",".join(LEADS)).partition(b"\n")
    repeats = -(-megabytes * 10**6 // len(rows))
    with path.open("wb") as file:
        file.writelines([header, newline, *[rows] * repeats])
    return repeats * len(samples)


def with_curl(url: str, source: Path, result: Path) -> tuple[float, float]:
    """Return the seconds to the first and the last byte of the answer's body."""
    command = ["curl", "-sS", "--fail", "--noproxy", "*", "--data-binary", f"@{source}", url]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as curl, result.open("wb") as file:
        assert curl.stdout is not None
        file.write(curl.stdout.read(1))
        first_s = time.perf_counter() - began
        while chunk := curl.stdout.read(1 << 20):
            file.write(chunk)
    if curl.returncode:
        sys.exit("curl failed")
    return first_s, time.perf_counter() - began


def with_httpx(url: str, source: Path, result: Path) -> tuple[float, float]:
    began = time.perf_counter()
    with (
        source.open("rb") as body,
        result.open("wb") as file,
        httpx.stream("POST", url, content=body, timeout=600, trust_env=False) as answer,
    ):
        chunks = answer.raise_for_status().iter_bytes()
        file.write(next(chunks))
        first_s = time.perf_counter() - began
        file.writelines(chunks)
    return first_s, time.perf_counter() - began


def hum_left(result: Path, rows: int) -> float:
    """Return the greatest 50 Hz amplitude among the leads, having checked the table's shape."""
    table = polars.read_csv(result, schema_overrides=dict.fromkeys(LEADS, polars.Float64))
    if (table.columns, len(table)) != (LEADS, rows):
        sys.exit(f"the result has {len(table)} rows of {table.columns}, not {rows} of {LEADS}")
    carrier = np.exp(100j * np.pi * np.arange(rows) / FS)
    return max(float(2 * abs(lead.to_numpy() @ carrier) / rows) for lead in table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--method", default="track")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running_server() as server:
        source, results = Path(folder, "in.csv"), [Path(folder, name) for name in "ab"]
        rows = write_table(source, arguments.megabytes)
        url = f"{server.url}/v1/clean?fs={FS}&method={arguments.method}"
        print(f"{source.stat().st_size / 1e6:.0f} MB, {rows:,} rows, 50 Hz hum of 0.3")
        for send, result in zip((with_curl, with_httpx), results, strict=True):
            first_s, last_s = send(url, source, result)
            memory_mb = psutil.Process(server.process.pid).memory_info().rss / 1e6
            print(
                f"{send.__name__}: first byte at {first_s:.1f} s, last at {last_s:.1f} s; "
                f"hum left {hum_left(result, rows):.1e}; server's memory after {memory_mb:.0f} MB"
            )
        if not filecmp.cmp(results[0], results[1], shallow=False):
            sys.exit("the two results differ")


if __name__ == "__main__":
    main()
