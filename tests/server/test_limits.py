"""Each limit, against a real server under a cap on its memory."""

import gzip
import json
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.io import savemat

from dehum.server import Settings
from support.serving import (
    CONVERT,
    FS,
    answer_on,
    as_npy,
    assert_recovers,
    begun,
    capped_server,
    connect,
    eventually,
    from_npy,
    humming,
    metric,
    npy_of,
    problem,
    refusal_on,
)

MIB = 1 << 20
NPY = as_npy(humming())
GZIP = {"content-encoding": "gzip"}


@pytest.fixture(scope="module")
def limited():
    with capped_server(
        max_upload_bytes=30 * MIB,
        max_unpacked_bytes=32 * MIB,
        max_spool_bytes=40 * MIB,
        max_whole_file_bytes=2 * MIB,
        max_json_bytes=MIB,
        max_options_bytes=100_000,
        max_json_depth=8,
        max_upload_files=3,
        max_channels=16,
        max_filter_order=100,
        max_response_points=3000,
        max_streams=2,
        max_chunk_bytes=1000,
        max_jobs=4,
        max_large_jobs=1,
    ) as server:
        yield server
        assert_recovers(server)


@pytest.fixture
def tight(limited):
    eventually(lambda: metric(limited, "dehum_jobs") == 0)
    return limited


@pytest.fixture(scope="module")
def impatient():
    with capped_server(upload_idle_s=0.7) as server:
        yield server


def test_the_defaults_hold_a_week_of_twelve_lead_holter():
    settings, values = Settings(), 7 * 86400 * 1000 * 12
    assert min(settings.max_upload_bytes, settings.max_unpacked_bytes) > 3 * values  # as BDF
    as_text, float64_copies = 8 * values, 4
    assert settings.max_upload_bytes > as_text
    assert settings.max_spool_bytes > as_text + float64_copies * 8 * values


def test_an_upload_declared_too_large_is_refused_unread(tight):
    with begun(tight, bytes(31 * MIB), 0) as connection:
        refusal = refusal_on(connection)
    assert refusal["status"] == 413
    assert "DEHUM_MAX_UPLOAD_BYTES" in refusal["detail"]


def test_an_upload_of_unknown_length_is_refused_when_it_passes_the_limit(tight):
    answer = tight.client.post(CONVERT, content=iter([npy_of(31)]))
    assert "DEHUM_MAX_UPLOAD_BYTES" in problem(answer, 413)["detail"]


@pytest.mark.parametrize("headers", [GZIP, {}], ids=["as an encoding", "as a file"])
def test_two_gigabytes_of_gzip_are_not_unpacked(tight, headers):
    head = gzip.compress(npy_of(1)[:200])
    body = head + gzip.compress(bytes(8 * MIB)) * 256
    answer = tight.client.post(CONVERT, content=body, headers=headers)
    assert "max_unpacked_bytes" in problem(answer, 413)["detail"].lower()


def test_a_json_recording_is_limited_in_size(tight):
    recording = {"channels": [{"name": "I", "fs": FS, "samples": [0.125] * 200_000}]}
    problem(tight.client.post(CONVERT, json=recording), 413)


@pytest.mark.parametrize("depth", [9, 40_000])
@pytest.mark.parametrize("path", [CONVERT, "/v1/designs", "/v1/streams"])
def test_json_is_limited_in_depth(tight, path, depth):
    body = b'{"channels": ' + b"[" * depth + b"]" * depth + b"}"
    assert "max_json_depth" in problem(tight.client.post(path, content=body), 413)["detail"].lower()


@pytest.mark.parametrize("path", ["/v1/designs", "/v1/streams"])
def test_a_json_body_of_options_is_limited_in_size(tight, path):
    body = json.dumps({"fs": FS, "taps": [0.125] * 30_000}).encode()
    for sent in ({"content": body}, {"content": gzip.compress(body), "headers": GZIP}):
        assert "100,000" in problem(tight.client.post(path, **sent), 413)["detail"]


def test_a_form_is_limited_in_fields_and_in_the_size_of_its_options(tight):
    many = tight.client.post(CONVERT, files=[("file", NPY)] * 4)
    assert "DEHUM_MAX_UPLOAD_FILES" in problem(many, 413)["detail"]
    long = tight.client.post(CONVERT, files={"file": NPY}, data={"sos": "1" * 100_001})
    assert "DEHUM_MAX_OPTIONS_BYTES" in problem(long, 413)["detail"]


def test_a_format_that_is_read_whole_is_limited_in_size(tight, tmp_path):
    savemat(tmp_path / "long.mat", {"ecg": np.zeros((400_000, 1))}, do_compression=True)
    problem(tight.client.post(CONVERT, content=(tmp_path / "long.mat").read_bytes()), 413)


def test_channels_are_limited(tight):
    assert from_npy(tight.client.post(CONVERT, content=as_npy(humming(channels=16)))).shape[1] == 16
    problem(tight.client.post(CONVERT, content=as_npy(humming(channels=17))), 413)
    problem(tight.client.post("/v1/streams", json={"fs": FS, "channels": 17}), 413)


def test_filter_order_is_limited_in_designs_cleaning_and_streams(tight):
    options = {"method": "fir_kaiser", "order": 102, "fs": FS, "mains": 50}
    for answer in (
        tight.client.post("/v1/designs", json=options),
        tight.client.post("/v1/clean", params=options, content=as_npy(humming(20))),
        tight.client.post("/v1/streams", json=options | {"channels": 1, "max_delay_s": 10}),
    ):
        assert "limit is 100" in problem(answer, 422)["detail"]


def test_response_points_are_limited(tight):
    options = {"method": "allpass", "fs": FS, "mains": 50, "points": 3001}
    answer = tight.client.post("/v1/designs", json=options)
    assert "3000" in problem(answer, 422)["detail"].replace(",", "")


def test_open_streams_and_their_chunks_are_limited(tight):
    answers = [tight.client.post("/v1/streams", json={"fs": FS, "channels": 1}) for _ in range(3)]
    problem(answers[2], 429)
    chunk = f"/v1/streams/{answers[0].json()['id']}/chunks/0"
    problem(tight.client.put(chunk, json={"samples": [[0.125]] * 200}), 413)
    assert tight.client.put(chunk, json={"samples": [[0.125]]}).status_code == 200


def test_work_beyond_the_queue_is_refused_until_there_is_room(tight):
    with ExitStack() as stalled:
        for _ in range(4):
            stalled.enter_context(begun(tight, NPY, 100))
        eventually(lambda: metric(tight, "dehum_jobs") == 4)
        assert "DEHUM_MAX_JOBS" in problem(tight.client.post(CONVERT, content=NPY), 503)["detail"]
    assert_recovers(tight)


def test_large_uploads_leave_room_for_short_requests(tight):
    large = npy_of(17)
    with begun(tight, large, 100):
        eventually(lambda: metric(tight, "dehum_spool_bytes") > 0)
        refusal = problem(tight.client.post(CONVERT, content=large), 503)
        assert "DEHUM_MAX_LARGE_JOBS" in refusal["detail"]
        assert tight.client.post(CONVERT, content=NPY).status_code == 200


def test_scratch_space_that_others_hold_is_worth_waiting_for(tight):
    with begun(tight, npy_of(29), 29 * MIB):
        eventually(lambda: metric(tight, "dehum_spool_bytes") > 26 * MIB)
        refusal = problem(tight.client.post(CONVERT, content=npy_of(15)), 503)
        assert "DEHUM_MAX_SPOOL_BYTES" in refusal["detail"]


def test_a_recording_that_alone_needs_too_much_scratch_is_refused_for_good(tight):
    answer = tight.client.post(f"/v1/clean?fs={FS}&method=allpass&mains=50", content=npy_of(24))
    assert "DEHUM_MAX_SPOOL_BYTES" in problem(answer, 413)["detail"]


def test_a_request_head_is_limited_in_size(tight):
    with connect(tight) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nFiller: " + b"x" * 200_000)
        assert refusal_on(connection)["status"] == 431


@pytest.mark.parametrize("path", [CONVERT, "/v1/designs"])
def test_an_idle_upload_is_ended(impatient, path):
    with begun(impatient, NPY, 100, path) as connection:
        assert refusal_on(connection)["status"] == 408
        assert connection.recv(1) == b""
    assert_recovers(impatient)


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTTP/1.1\r\nHos"])
def test_a_request_head_that_never_ends_is_cut_off(impatient, sent):
    with connect(impatient) as connection:
        connection.sendall(sent)
        assert connection.recv(1) == b""


def test_an_answer_that_is_never_read_is_cut_off(impatient):
    with begun(impatient, npy_of(24)) as connection, answer_on(connection) as answer:
        assert answer.status == 200
        assert_recovers(impatient)
