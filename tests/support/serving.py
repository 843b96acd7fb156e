"""For tests of the HTTP side: recordings to send, a client that can stall, and a memory cap."""

import http.client
import io
import json
import resource
import socket
import time
from contextlib import contextmanager

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from support.server import running_server

FS = 500
CONVERT = f"/v1/clean?fs={FS}&method=none"
HEADROOM_BYTES = 768 << 20
"""What a capped server may map beyond its size when ready. Threads' stacks count towards it."""


@contextmanager
def capped_server(**settings):
    """Run a real server with `settings`, under a cap on its memory."""
    environment = {f"DEHUM_{name.upper()}": str(value) for name, value in settings.items()}
    with running_server("--workers", "2", POLARS_MAX_THREADS="2", **environment) as server:
        process = psutil.Process(server.process.pid)
        cap = process.memory_info().data + HEADROOM_BYTES
        process.rlimit(resource.RLIMIT_DATA, (cap, cap))
        yield server


def humming(seconds=4.0, channels=2):
    """Return a slow wave with a little noise and 0.3 of 50 Hz hum."""
    time_s = np.arange(round(seconds * FS))[:, None] / FS
    noise = np.random.default_rng(1).normal(0, 0.005, (len(time_s), channels))
    return np.round(np.sin(2 * np.pi * time_s) + 0.3 * np.sin(100 * np.pi * time_s) + noise, 4)


def as_npy(samples):
    buffer = io.BytesIO()
    np.save(buffer, samples)
    return buffer.getvalue()


def as_csv(samples, header="I,II"):
    return "\n".join([header, *(",".join(map(str, row)) for row in samples), ""]).encode()


def npy_of(megabytes):
    return as_npy(np.resize(humming(), (megabytes << 16, 2)))


def from_npy(answer):
    assert answer.status_code == 200, answer.text
    return np.load(io.BytesIO(answer.content))


def problem(answer, status):
    """Check that an httpx answer is a well-formed problem of `status`, and return it."""
    assert answer.status_code == status, answer.text[:500]
    assert answer.headers["content-type"] == "application/problem+json"
    document = answer.json()
    assert document["status"] == status
    assert document["request_id"] == answer.headers["x-request-id"]
    assert ("retry-after" in answer.headers) == (status in (429, 503))
    return document


def connect(server):
    return socket.create_connection(("127.0.0.1", server.client.base_url.port), timeout=60)


@contextmanager
def begun(server, body, sent_bytes=None, path=CONVERT, headers=()):
    """Send a request's head and the first `sent_bytes` of its body; leaving closes the socket."""
    with connect(server) as connection:
        lines = [f"POST {path} HTTP/1.1", "Host: test", f"Content-Length: {len(body)}", *headers]
        connection.sendall("\r\n".join([*lines, "", ""]).encode() + body[:sent_bytes])
        yield connection


@contextmanager
def answer_on(connection):
    """Read the head of an answer from a socket."""
    with http.client.HTTPResponse(connection) as answer:
        answer.begin()
        yield answer


def refusal_on(connection):
    with answer_on(connection) as answer:
        return json.load(answer)


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.client.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def log_lines(server):
    return [json.loads(line) for line in server.log.read_text().splitlines()]


def scratch_files(server):
    return list(server.tmpdir.glob("*/*"))


def eventually(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the server never came to the expected state"
        time.sleep(0.03)
    return result


def assert_recovers(server):
    """Check that no job, file or reservation is left, and that the pool still works."""
    eventually(lambda: metric(server, "dehum_jobs") == 0)
    assert list(server.tmpdir.iterdir()) == []
    assert metric(server, "dehum_spool_bytes") == metric(server, "dehum_pool_depth") == 0
    samples = humming()
    assert np.array_equal(from_npy(server.client.post(CONVERT, content=as_npy(samples))), samples)
