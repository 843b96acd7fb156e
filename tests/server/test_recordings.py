"""/v1/clean and /v1/analyze, as clients call them."""

import gzip
import json
import urllib.error
import urllib.request
from urllib.parse import unquote

import numpy as np
import pytest
from scipy import signal

from support.serving import (
    CONVERT,
    FS,
    answer_on,
    as_csv,
    as_npy,
    begun,
    from_npy,
    humming,
    npy_of,
    problem,
    refusal_on,
)

SAMPLES = humming()
NPY = as_npy(SAMPLES)
CSV = as_csv(SAMPLES)
FORM = {"content-type": "multipart/form-data; boundary=edge"}
FILE_HEAD = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'


def hum_size(samples):
    return 2 * np.abs(np.fft.rfft(samples[:, 0])[50 * len(samples) // FS]) / len(samples)


@pytest.mark.parametrize(
    "content_type",
    [None, "application/x-www-form-urlencoded", "application/json", "multipart/form-data", ";="],
)
def test_a_raw_body_is_a_recording_under_any_content_type(server, content_type):
    headers = {"content-type": content_type} if content_type else {}
    answer = server.client.post(CONVERT, content=NPY, headers=headers)
    assert np.array_equal(from_npy(answer), SAMPLES)


def test_the_hum_is_removed_and_the_headers_tell_of_it(server):
    answer = server.client.post(f"/v1/clean?fs={FS}", content=NPY)
    assert hum_size(from_npy(answer)) < 0.003 < 0.29 < hum_size(SAMPLES)
    assert float(answer.headers["dehum-mains-hz"]) == pytest.approx(50, abs=0.05)
    assert answer.headers["dehum-hum-found"] == "true"
    report = json.loads(answer.headers["dehum-report"])
    assert report["channels"][0]["hum_before"] == pytest.approx(0.3, rel=0.05)
    assert unquote(answer.headers["dehum-summary"]) == report["summary"]


def test_analyze_measures_the_hum(server):
    analysis = server.client.post(f"/v1/analyze?fs={FS}", files={"file": CSV}).json()
    assert analysis["mains_hz"] == pytest.approx(50, abs=0.05)
    assert [channel["name"] for channel in analysis["channels"]] == ["I", "II"]


@pytest.mark.parametrize("piece_bytes", [7, 4096])
def test_a_body_of_unknown_length_may_be_cut_anywhere(server, piece_bytes):
    body = gzip.compress(FILE_HEAD + CSV[:999]) + gzip.compress(CSV[999:] + b"\r\n--edge--\r\n")
    pieces = (body[at : at + piece_bytes] for at in range(0, len(body), piece_bytes))
    headers = FORM | {"content-encoding": "gzip"}
    answer = server.client.post(f"{CONVERT}&format=npy", content=pieces, headers=headers)
    assert np.array_equal(from_npy(answer), SAMPLES)


def test_a_recording_may_be_several_files(server):
    digital = np.round(SAMPLES[:, 0] * 200).astype("<i2")
    header = f"r 1 {FS} {len(digital)}\nr.dat 16 200/mV 16 0\n"
    files = [("file", ("r.dat", digital.tobytes())), ("file", ("r.hea", header.encode()))]
    answer = server.client.post("/v1/clean?method=none&format=npy", files=files)
    assert np.allclose(from_npy(answer)[:, 0], digital / 200)


@pytest.mark.parametrize("file_name", [None, "sos.json"])
def test_a_form_field_after_the_file_is_an_option(server, file_name):
    sos = signal.tf2sos(*signal.iirnotch(50, 30, FS))
    files = [("file", ("a.npy", NPY)), ("sos", (file_name, json.dumps(sos.tolist()).encode()))]
    answer = server.client.post(
        f"/v1/clean?fs={FS}&phase=causal&start=rest", files=files, data={"method": "sos"}
    )
    assert np.allclose(from_npy(answer), signal.sosfilt(sos, SAMPLES, axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("accept", "query", "media_type"),
    [
        ("*/*", "", "text/csv"),
        ("application/octet-stream", "", "text/csv"),
        ("text/html,application/xml;q=0.9,*/*;q=0.8", "", "text/csv"),
        ("*/*, application/json", "", "application/json"),
        ("text/csv;q=0.5, application/x-ndjson", "", "application/x-ndjson"),
        ("application/json;q=0, */*", "", "text/csv"),
        ("image/png", "&format=json", "application/json"),
    ],
)
def test_format_and_then_accept_choose_the_answer(server, accept, query, media_type):
    answer = server.client.post(CONVERT + query, content=CSV, headers={"accept": accept})
    assert answer.headers["content-type"].partition(";")[0] == media_type


@pytest.mark.parametrize(
    ("path", "request_parts", "status", "words"),
    [
        (CONVERT, {"content": b""}, 422, "empty"),
        (CONVERT, {"files": {"file": b""}}, 422, "empty"),
        (CONVERT, {"content": np.random.default_rng(0).bytes(5000)}, 415, "format"),
        ("/v1/clean", {"content": NPY}, 422, "`fs`"),
        ("/v1/clean?fss=500", {"content": NPY}, 422, "Did you mean `fs`"),
        ("/v1/analyze?fs=500&method=none", {"content": NPY}, 422, "`method` is not an option"),
        (CONVERT + "&fs=250", {"content": NPY}, 422, "twice"),
        (CONVERT, {"files": {"file": NPY}, "data": {"fs": "250"}}, 422, "twice"),
        (CONVERT, {"files": {"file": NPY}, "data": {"slip": "1"}}, 422, "`slip`"),
        (CONVERT, {"files": {"upload": NPY}}, 422, "field named `file`"),
        (CONVERT, {"content": FILE_HEAD + CSV, "headers": FORM}, 400, "closing boundary"),
        (CONVERT, {"content": b"--edge\r\n\x00\r\n", "headers": FORM}, 400, "multipart"),
        (CONVERT, {"content": CSV, "headers": {"content-encoding": "gzip"}}, 400, "gzip"),
        (CONVERT, {"content": CSV, "headers": {"content-encoding": "br"}}, 415, "gzip"),
        (CONVERT, {"content": CSV, "headers": {"accept": "image/png"}}, 406, "text/csv"),
        (CONVERT, {"content": CSV, "headers": {"dehum-report-limit": "x"}}, 422, "Report-Limit"),
    ],
)
def test_bad_input_is_a_problem_that_names_its_cause(server, path, request_parts, status, words):
    assert words in problem(server.client.post(path, **request_parts), status)["detail"]


def test_gzip_that_is_cut_short_is_never_taken_for_a_shorter_recording(server):
    body = gzip.compress(CSV)[:-4]
    answer = server.client.post(CONVERT, content=body, headers={"content-encoding": "gzip"})
    assert "cut short" in problem(answer, 400)["detail"]


def test_a_problem_names_the_option_and_its_choices(server):
    refusal = problem(server.client.post("/v1/clean?method=magic", content=NPY), 422)
    assert refusal["option"] == "method"
    assert {"track", "allpass"} <= set(refusal["choices"])


@pytest.mark.parametrize("headers", [[], [f"Content-Type: {FORM['content-type']}"]])
def test_options_are_refused_before_the_upload_is_asked_for(server, headers):
    headers = [*headers, "Expect: 100-continue"]
    with begun(server, NPY, 0, "/v1/clean?fs=-1", headers) as connection:
        assert connection.recv(12) == b"HTTP/1.1 422"


def test_a_client_that_reads_only_after_sending_still_gets_the_refusal(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError) as refused:
        opener.open(f"{server.url}/v1/clean?slip=1", data=bytes(32 << 20))
    with refused.value as answer:
        assert json.load(answer)["option"] == "slip"


def test_a_raw_body_is_checked_while_it_arrives(server):
    rows = CSV.partition(b"\n")[2]
    body = CSV + rows * 20 + b"0.5,oops\n" + rows * 2000
    with begun(server, body, len(body) // 2) as connection:
        assert "oops" in refusal_on(connection)["detail"]


def test_a_short_request_is_served_while_long_ones_upload_and_download(server):
    long = npy_of(24)
    with (
        begun(server, long, 1 << 20),
        begun(server, long, 1 << 20),
        begun(server, long) as unread,
        answer_on(unread) as waiting,
    ):
        assert np.array_equal(from_npy(server.client.post(CONVERT, content=NPY)), SAMPLES)
        assert waiting.read() == long


def test_names_from_a_file_stay_text_in_headers(server):
    names = ["<b>\r\nSet-Cookie: a=1", "Ableitung µ☃"]
    channels = [{"name": name, "fs": FS, "samples": SAMPLES[:, 0].tolist()} for name in names]
    files = {"file": ('Jane "Roe".json', json.dumps({"channels": channels}).encode())}
    answer = server.client.post("/v1/clean", files=files)
    assert "set-cookie" not in answer.headers
    assert answer.headers["content-disposition"] == 'attachment; filename="cleaned.json"'
    report = json.loads(answer.headers["dehum-report"])
    assert [channel["name"] for channel in report["channels"]] == names


def test_the_report_header_is_abridged_unless_more_room_is_given(server):
    body, path = as_npy(humming(channels=40)), f"/v1/clean?fs={FS}"
    short = server.client.post(path, content=body)
    assert json.loads(short.headers["dehum-report"])["abridged"]
    assert sum(len(name) + len(value) + 4 for name, value in short.headers.raw) < 4096
    whole = server.client.post(path, content=body, headers={"dehum-report-limit": "60000"})
    channels = json.loads(whole.headers["dehum-report"])["channels"]
    assert [channel["harmonics"][0]["order"] for channel in channels] == [1] * 40


def test_a_list_may_be_given_by_repeating_its_name(server):
    options = {"fs": FS, "method": "biquad", "mains": 50, "harmonics": [1, 3], "format": "json"}
    answer = server.client.post("/v1/clean", params=options, content=NPY)
    assert answer.json()["report"]["harmonics_treated"] == [1, 3]
