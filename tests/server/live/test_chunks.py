"""Chunks over HTTP: each is filtered exactly once, and a refusal changes nothing."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dehum.server.live import schemas
from support.streams import Remote, assert_same, cleaned, cut, feed, frame, metric, rows, unframe

OPTIONS = {"method": "biquad", "mains": 50}
CHUNKS = cut(feed(2), 100)
NOTHING = np.empty((0, 2))


@pytest.fixture
def stream(server):
    return Remote.open(server)


def test_the_answers_are_as_documented_and_add_up(stream):
    schemas.OpenedStream.model_validate(stream.opened)
    answers = stream.send_all(CHUNKS)
    state = schemas.StreamState.model_validate(stream.state())
    assert (state.next_seq, state.samples_in, state.samples_out) == (5, 500, len(rows(*answers)))
    schemas.CleanedChunk.model_validate(answers[0])
    answers.append(stream.close())
    assert schemas.ClosedStream.model_validate(answers[-1]).report.channels[0].length == 500
    assert [one["start"] for one in answers] == [len(rows(*answers[:n])) for n in range(6)]
    assert_same(rows(*answers), cleaned(CHUNKS, **OPTIONS))


def test_any_recent_chunk_can_be_repeated_even_after_closing(stream, server):
    first = [stream.put(seq, chunk).content for seq, chunk in enumerate(CHUNKS)]
    repeats = metric(server, "dehum_stream_repeats_total")
    assert [stream.put(seq, CHUNKS[seq]).content for seq in (1, 4, 0)] == [
        first[n] for n in (1, 4, 0)
    ]
    assert metric(server, "dehum_stream_repeats_total") == repeats + 3
    assert stream.close() == stream.close()
    assert stream.put(2, CHUNKS[2]).content == first[2]
    assert stream.put(5, CHUNKS[0]).status_code == 409
    assert stream.state()["samples_in"] == 500


def test_one_chunk_sent_many_times_at_once_counts_once(stream):
    with ThreadPoolExecutor(6) as senders:
        for seq, chunk in enumerate(CHUNKS):
            replies = list(senders.map(stream.put, [seq] * 6, [chunk] * 6))
            assert len({reply.raise_for_status().content for reply in replies}) == 1
    assert stream.state()["samples_in"] == 500


@pytest.mark.parametrize(("seq", "words"), [(3, "out of order"), (0, "other samples")])
def test_a_chunk_that_does_not_fit_gets_409(stream, seq, words):
    stream.send_all(CHUNKS[:2])
    reply = stream.put(seq, CHUNKS[3])
    assert (reply.status_code, reply.json()["expected_seq"]) == (409, 2)
    assert words in reply.json()["detail"]
    assert reply.headers["content-type"] == "application/problem+json"


@pytest.mark.parametrize("counted", [True, False])
def test_an_empty_chunk_changes_nothing_whether_or_not_it_is_counted(stream, counted):
    answers = stream.send_all(CHUNKS[:2])
    before, empty = stream.state(), stream.put(2, NOTHING).json()
    assert empty["samples"] == []
    assert stream.state() == before
    answers += stream.send_all(CHUNKS[2:], 2 + counted)
    assert_same(rows(*answers, stream.close()), cleaned(CHUNKS, **OPTIONS))
    again = stream.put(2, NOTHING)
    assert again.json()["start"] == empty["start"] if counted else again.status_code == 409


BAD_JSON = [
    (b"", "damaged at line 1"),
    (b"\xff\xfe\x00", "UTF-8"),
    (b"[[1, 2]]", "not a JSON object"),
    (b"{}", "no `samples`"),
    (b'{"sample": [[1, 2]]}', "Did you mean `samples`"),
    (b'{"samples": null}', "cannot be None"),
    (b'{"samples": [[1, 2], [3]]}', "Row 1"),
    (b'{"samples": [1, 2]}', "Row 0"),
    (b'{"samples": [[1, 2], [3, "4"]]}', "Row 1, channel 1"),
    (b'{"samples": [[true, 2]]}', "Row 0, channel 0"),
    (b'{"samples": [[1, Infinity]]}', "Infinity"),
    (b'{"samples": [[1, 1e200]]}', "Row 0, channel 1"),
    (b'{"samples": [[1, 1' + b"0" * 400 + b"]]}", "damaged"),
    (b'{"samples": [[1, 2]], "gap": -1}', "`gap`"),
    (b'{"samples": [[1, 2]], "gap": 0.5}', "`gap`"),
    (b'{"samples": [[1, 2]], "seq": 7}', "same number"),
    (b'{"samples": [[1, [2]]]}', "Row 0, channel 1"),
]
BAD_FRAMES = [
    (b"\0" * 5, "header"),
    (frame(1, np.ones((4, 3))), "3 channels"),
    (frame(1, np.ones((4, 2)))[:-3], "row 3"),
    (frame(2, np.ones((4, 2))), "same number"),
    (frame(1, np.full((4, 2), -np.inf)), "Row 0"),
]


def test_a_bad_chunk_names_its_fault_and_changes_nothing(stream):
    answers, before = stream.send_all(CHUNKS[:1]), stream.state()
    replies = [(stream.request("PUT", "/chunks/1", content=bad), why) for bad, why in BAD_JSON]
    replies += [(stream.put_frame(1, bad), why) for bad, why in BAD_FRAMES]
    for reply, words in replies:
        assert reply.status_code == 422, words
        assert words in reply.json()["detail"]
    assert stream.request("PUT", "/chunks/1", content=b"[" * 100_000).status_code == 413
    assert stream.put(1, NOTHING, gap=10**9).status_code == 413
    assert stream.state() == before
    answers += stream.send_all(CHUNKS[1:], 1)
    assert_same(rows(*answers, stream.close()), cleaned(CHUNKS, **OPTIONS))


def test_a_gap_declared_in_any_way_is_the_same_chunk(stream):
    gapped = np.vstack([np.full((30, 2), np.nan), CHUNKS[1]])
    answers = [*stream.send_all(CHUNKS[:1]), stream.put(1, CHUNKS[1], gap=30).json()]
    assert stream.put(1, gapped).json() == answers[1]
    assert (
        unframe(stream.put_frame(1, frame(1, CHUNKS[1], 30)).content).items() <= answers[1].items()
    )
    answers.append(stream.request("PUT", "/chunks/2", json={"gap": 1}).json())
    assert (
        stream.request("PUT", "/chunks/2", content='{"samples":[[NaN,NaN]]}').json() == answers[2]
    )
    expected = cleaned([CHUNKS[0], gapped, gapped[:1]], **OPTIONS)
    assert_same(rows(*answers, stream.close()), expected)


@pytest.mark.parametrize("code", range(4))
def test_every_sample_type_is_read_to_its_limits(server, code):
    counts = np.array([[-32768.0, 32767], [0, -1]])
    reply = Remote.open(server, method="none").put_frame(0, frame(0, counts, code=code))
    assert unframe(reply.content) == {"seq": 0, "start": 0, "samples": counts.tolist()}


def test_one_channel_may_be_sent_flat(server):
    reply = Remote.open(server, method="none", channels=1).put(0, np.array([1, np.nan]))
    assert reply.json()["samples"] == [[1], [None]]


def test_a_close_cannot_overtake_a_lost_chunk(stream):
    stream.send_all(CHUNKS[:2])
    assert stream.request("POST", "/close?next_seq=3").json()["expected_seq"] == 2
    stream.put(2, CHUNKS[2])
    assert stream.request("POST", "/close?next_seq=3").json() == stream.close()


def test_a_deleted_stream_is_gone(stream):
    assert stream.request("DELETE").status_code == 204
    assert stream.request("GET").status_code == stream.put(0, CHUNKS[0]).status_code == 404


@pytest.mark.parametrize(
    ("options", "status", "option"),
    [
        ({}, 422, "fs"),
        ({"fs": 500, "main": 50}, 422, "main"),
        ({"fs": 500, "channels": 10**12}, 413, "channels"),
        ({"fs": 1e7, "channels": 100}, 413, "fs"),
        ({"fs": 500, "method": "sos", "sos": [[1, 0, 0, 1, -3, 1]]}, 422, "sos"),
    ],
)
def test_bad_options_are_refused_at_opening(server, options, status, option):
    reply = server.client.post("/v1/streams", json=options)
    assert (reply.status_code, reply.json()["option"]) == (status, option)
