"""Overload a server of our own on loopback for a bounded time, checking every answer.

    python benchmarks/soak.py --minutes 10

Uploaders number twice the jobs that the server admits; streams and clients that leave run beside
them. An answer must equal scipy's, or be a refusal with `Retry-After`. The exit status is 1 if any
is neither, if anything is left behind, or if memory or open files grew.
"""

import argparse
import gzip
import io
import json
import socket
import statistics
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
from scipy import signal
from websockets.sync.client import connect

from dehum.recording import Block

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.server import Server, running_server
from support.serving import FS, as_csv, as_npy, humming, metric

WORKERS = 2
JOBS = 2 * WORKERS
NOTCH: dict[str, Any] = {"method": "allpass", "fs": FS, "mains": 50}
CAUSAL = NOTCH | {"phase": "causal", "start": "rest"}
TOLERANCE = 1e-8

MOST_MEMORY_GROWTH = 1.15
"""Of the last third's median over the middle third's. The first third is for warming up."""

MOST_EXTRA_FILES = 2
"""Open at rest afterwards, beyond those at rest before: a library may keep one or two."""


class RefusedError(Exception):
    """The server had no room, and said so properly."""


@dataclass(frozen=True)
class Case:
    """A recording as it is sent, and what scipy makes of it."""

    samples: Block
    body: bytes
    notched: Block


@dataclass(frozen=True)
class Caller:
    """One client thread's tools."""

    client: httpx.Client
    cases: list[Case]
    random: np.random.Generator

    def case(self) -> Case:
        return self.cases[self.random.choice(len(self.cases), p=[0.4, 0.4, 0.1, 0.1])]


def make_cases(client: httpx.Client) -> list[Case]:
    sos = np.array(client.post("/v1/designs", json=NOTCH).json()["sos"])
    cases = []
    for seconds, channels, text in (
        (10, 12, False),
        (10, 2, True),
        (600, 2, True),
        (500, 12, False),
    ):
        samples = humming(seconds, channels)
        body = as_csv(samples) if text else as_npy(samples)
        cases.append(Case(samples, body, signal.sosfilt(sos, samples, axis=0)))
    return cases


def accepted(answer: httpx.Response) -> httpx.Response:
    if answer.status_code in (429, 503) and "retry-after" in answer.headers:
        raise RefusedError(answer.json()["detail"])
    return answer.raise_for_status()


def upload(caller: Caller) -> None:
    case = caller.case()
    ways: list[dict[str, Any]] = [{"content": case.body}, {"files": {"file": case.body}}]
    if len(case.body) < 1 << 20:
        packed = gzip.compress(case.body, 1)
        ways.append({"content": packed, "headers": {"content-encoding": "gzip"}})
    way = ways[caller.random.integers(len(ways))]
    tracked = caller.random.random() < 0.3
    options = ({"fs": FS} if tracked else CAUSAL) | {"format": "npy"}
    answer = accepted(caller.client.post("/v1/clean", params=options, **way))
    cleaned = np.load(io.BytesIO(answer.content))
    if tracked:
        hum = 0.3 * np.sin(100 * np.pi * np.arange(len(cleaned)) / FS)[:, None]
        np.testing.assert_allclose(cleaned, case.samples - hum, rtol=0, atol=0.01)
    else:
        np.testing.assert_allclose(cleaned, case.notched, rtol=0, atol=TOLERANCE)


def leave(caller: Caller) -> None:
    """Disconnect during the upload, during the work, or during the answer."""
    body, stage = caller.case().body, caller.random.integers(3)
    head = f"POST /v1/clean?fs={FS} HTTP/1.1\r\nHost: soak\r\nContent-Length: {len(body)}\r\n\r\n"
    address = ("127.0.0.1", caller.client.base_url.port)
    with socket.create_connection(address, timeout=120) as connection, suppress(ConnectionError):
        connection.sendall(head.encode() + (body[: len(body) // 2] if stage == 0 else body))
        if stage == 2:
            connection.recv(4096)
        time.sleep(caller.random.uniform(0, 0.2))
    time.sleep(0.3)


@contextmanager
def opened_stream(client: httpx.Client, channels: int) -> Iterator[str]:
    answer = accepted(client.post("/v1/streams", json=CAUSAL | {"channels": channels}))
    path = f"/v1/streams/{answer.json()['id']}"
    try:
        yield path
    finally:
        client.delete(path)


def stream(caller: Caller) -> None:
    """Feed a stream over a socket, drop the socket midway, and go on over HTTP."""
    case, client = caller.cases[0], caller.client
    chunks = [chunk.tolist() for chunk in np.array_split(case.samples, 40)]
    dropped, rows = int(caller.random.integers(1, len(chunks))), []
    with opened_stream(client, case.samples.shape[1]) as path:
        with connect(f"ws://127.0.0.1:{client.base_url.port}{path}/ws", proxy=None) as live:
            for seq in range(dropped):
                live.send(json.dumps({"seq": seq, "samples": chunks[seq]}))
                rows += json.loads(live.recv(120))["samples"]
                time.sleep(0.05)
            live.send(json.dumps({"seq": dropped, "samples": chunks[dropped]}))  # left unread
        for seq in range(dropped, len(chunks)):
            answer = client.put(f"{path}/chunks/{seq}", json={"samples": chunks[seq]})
            rows += accepted(answer).json()["samples"]
            time.sleep(0.05)
        rows += accepted(client.post(f"{path}/close")).json()["samples"]
    np.testing.assert_allclose(rows, case.notched, rtol=0, atol=TOLERANCE)


def repeat(
    act: Callable[[Caller], None], url: str, cases: list[Case], seed: int, stop: threading.Event
) -> Counter[str]:
    tally: Counter[str] = Counter()
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        caller = Caller(client, cases, np.random.default_rng(seed))
        while not stop.is_set():
            try:
                act(caller)
                tally[f"{act.__name__}: done"] += 1
            except RefusedError:
                tally[f"{act.__name__}: refused"] += 1
                stop.wait(0.25)
            except Exception as error:
                tally["WRONG"] += 1
                print(f"{act.__name__}: {error!r:.300}", flush=True)
                stop.wait(1)
    return tally


def watch(process: psutil.Process, seconds: float) -> list[tuple[float, int]]:
    """Sample the resident megabytes and the open files twice a second."""
    readings, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        readings.append((process.memory_info().rss / 1e6, process.num_fds()))
        time.sleep(0.5)
    return readings


def soak(server: Server, minutes: float) -> bool:
    process, cases, stop = (
        psutil.Process(server.process.pid),
        make_cases(server.client),
        threading.Event(),
    )
    upload(Caller(server.client, cases[1:2] * 4, np.random.default_rng(0)))
    files_before = process.num_fds()
    acts = [upload] * (2 * JOBS) + [stream] * 4 + [leave] * 2
    with ThreadPoolExecutor(len(acts)) as threads:
        runs = [
            threads.submit(repeat, act, server.url, cases, n, stop) for n, act in enumerate(acts)
        ]
        try:
            readings = watch(process, 60 * minutes)
        finally:
            stop.set()
    tally = sum((run.result() for run in runs), Counter[str]())
    time.sleep(3)
    for outcome, count in sorted(tally.items()):
        print(f"{outcome:20}{count:8}")
    memory_mb = []
    for name, third in zip(("first", "middle", "last"), np.array_split(readings, 3), strict=True):
        memory_mb.append(statistics.median(third[:, 0]))
        print(
            f"{name:6} third: memory median {memory_mb[-1]:.0f} MB, peak {third[:, 0].max():.0f}; "
            f"open files median {statistics.median(third[:, 1]):.0f}, peak {third[:, 1].max():.0f}"
        )
    print(f"open files at rest: {files_before} before, {process.num_fds()} after")
    held = ("dehum_jobs", "dehum_spool_bytes", "dehum_pool_depth")
    checks = {
        "only correct results or clean refusals": not tally["WRONG"],
        "overloaded, yet served": all(
            tally[key] for key in ("upload: done", "upload: refused", "stream: done")
        ),
        "flat memory": memory_mb[2] <= MOST_MEMORY_GROWTH * memory_mb[1],
        "flat open files": process.num_fds() <= files_before + MOST_EXTRA_FILES,
        "no job or scratch left": not any(server.tmpdir.iterdir())
        and not any(metric(server, name) for name in held),
        "no error logged": '"level": "error"' not in server.log.read_text(),
    }
    for claim, holds in checks.items():
        print(f"{'ok  ' if holds else 'FAIL'} {claim}")
    return all(checks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    minutes = parser.parse_args().minutes
    with running_server("--workers", str(WORKERS), DEHUM_MAX_JOBS=str(JOBS)) as server:
        sys.exit(not soak(server, minutes))


if __name__ == "__main__":
    main()
