"""Things that go wrong in mid-request. None may leave a file, a stuck worker or a false answer."""

import http.client
import resource
import signal
import stat

import psutil
import pytest

from support.server import running_server
from support.serving import (
    CONVERT,
    FS,
    answer_on,
    assert_recovers,
    begun,
    capped_server,
    eventually,
    log_lines,
    metric,
    npy_of,
    problem,
    refusal_on,
    scratch_files,
)

MIB = 1 << 20
LONG = npy_of(24)
"""More than the sockets' buffers hold, so that a client that does not read holds its answer up."""

NOTCH = f"/v1/clean?fs={FS}&method=allpass&mains=50"
BROKEN = (http.client.IncompleteRead, ConnectionError)


@pytest.fixture(scope="module")
def shared():
    with capped_server() as server:
        yield server


@pytest.fixture
def capped(shared):
    yield shared
    assert_recovers(shared)


def test_a_client_leaves_during_its_upload(capped):
    with begun(capped, LONG, 5 * MIB):
        (spooled,) = eventually(lambda: scratch_files(capped))
        assert stat.S_IMODE(spooled.parent.stat().st_mode) == 0o700
    eventually(lambda: metric(capped, "dehum_requests_total", status="499"))


def test_a_client_that_leaves_during_the_work_stops_it(capped):
    cleaned, body = metric(capped, "dehum_samples_total"), npy_of(96)
    with begun(capped, body, path=f"/v1/clean?fs={FS}"):
        eventually(lambda: metric(capped, "dehum_spool_bytes") >= len(body))
    eventually(lambda: metric(capped, "dehum_jobs") == 0)
    assert metric(capped, "dehum_samples_total") == cleaned


def test_an_answer_waits_for_its_reader_and_stops_when_it_leaves(capped):
    with (
        begun(capped, LONG, path=f"{CONVERT}&format=csv") as connection,
        answer_on(connection) as answer,
    ):
        answer.read(1000)
        request_id = answer.headers["x-request-id"]
        eventually(lambda: is_idle(capped))
        assert metric(capped, "dehum_jobs") == 1
    (line,) = eventually(
        lambda: [line for line in log_lines(capped) if line.get("request_id") == request_id]
    )
    assert line["status"] == 499
    assert line["sent_bytes"] < len(LONG) * 0.75


def is_idle(server):
    return psutil.Process(server.process.pid).cpu_percent(interval=0.3) < 5


@pytest.mark.parametrize("room_bytes", [4 * MIB, 20 * MIB], ids=["for the upload", "for results"])
def test_the_disk_has_no_room(capped, room_bytes):
    process = psutil.Process(capped.process.pid)
    before = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (room_bytes, before[1]))
    try:
        # Read as 16-bit samples, 8 MiB give 32 MiB of results.
        answer = capped.client.post(
            f"{NOTCH}&sample_type=int16&byte_order=little&channel_count=2", content=LONG[: 8 * MIB]
        )
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, before)
    assert "disk is full" in problem(answer, 503)["detail"]


def test_a_worker_that_fails_before_the_answer_gives_a_500_that_tells_nothing(capped):
    with begun(capped, npy_of(96), path=f"/v1/clean?fs={FS}") as connection:
        eventually(lambda: len(scratch_files(capped)) > 1)  # results are being stored
        for path in scratch_files(capped):
            path.unlink(missing_ok=True)
        refusal = refusal_on(connection)
    assert refusal["status"] == 500
    assert str(capped.tmpdir) not in refusal["detail"]
    logged = eventually(lambda: [line for line in log_lines(capped) if "trace" in line])[-1]
    assert (logged["error"], logged["request_id"]) == ("FileNotFoundError", refusal["request_id"])


@pytest.mark.parametrize("format", ["npy", "csv"])
def test_a_worker_that_fails_during_the_answer_breaks_the_connection(capped, format):
    with (
        begun(capped, npy_of(64), path=f"{NOTCH}&format={format}") as connection,
        answer_on(connection) as answer,
    ):
        assert answer.status == 200
        for path in scratch_files(capped):
            path.unlink()
        with pytest.raises(BROKEN):
            answer.read()


def test_sigterm_lets_requests_end_and_then_breaks_those_that_will_not():
    with (
        capped_server(drain_s=4) as server,
        begun(server, LONG, MIB) as finishing,
        begun(server, LONG, MIB) as stalled,
        begun(server, LONG, path=f"{CONVERT}&format=csv") as unread,
        answer_on(unread) as cut,
    ):
        server.process.send_signal(signal.SIGTERM)
        eventually(lambda: "draining" in server.log.read_text())
        finishing.sendall(LONG[MIB:])
        with answer_on(finishing) as answer:
            assert answer.read() == LONG
        assert refusal_on(stalled)["status"] == 503
        assert server.process.wait(30) == 0
        with pytest.raises(BROKEN):
            cut.read()
        assert list(server.tmpdir.iterdir()) == []


def test_a_start_sweeps_what_a_killed_server_left_and_spares_a_live_one(capped):
    with begun(capped, LONG, MIB) as connection:
        live = eventually(lambda: scratch_files(capped))
        with running_server(TMPDIR=str(capped.tmpdir)) as killed, begun(killed, LONG, MIB):
            eventually(lambda: len(scratch_files(capped)) == 2)
            killed.process.kill()
            killed.process.wait()
        assert len(scratch_files(capped)) == 2
        with running_server(TMPDIR=str(capped.tmpdir)):
            assert scratch_files(capped) == live
        connection.sendall(LONG[MIB:])
        with answer_on(connection) as answer:
            assert answer.read() == LONG
