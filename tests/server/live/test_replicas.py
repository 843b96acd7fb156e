"""Two real servers over one real Redis."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support.server import running_server
from support.streams import (
    LIVE_METHODS,
    Remote,
    ask,
    assert_same,
    cleaned,
    cut,
    eventually,
    feed,
    frame,
    rows,
    running_redis,
    troubled_feed,
)

CHUNKS = cut(feed(2), 100)
EXPECTED = {"method": "biquad", "mains": 50}


@pytest.fixture(scope="module")
def redis():
    with running_redis() as running:
        yield running


@pytest.fixture(scope="module")
def survivor(redis):
    with running_server(DEHUM_REDIS_URL=redis.url) as server:
        yield server


def test_alternating_replicas_with_one_killed_equal_one_server(redis, survivor, server):
    chunks = cut(troubled_feed(), 130, 7, 250)
    kinds = [options | {"mains": "auto"} for options in LIVE_METHODS.values()]
    with running_server(DEHUM_REDIS_URL=redis.url) as doomed:
        streams = [Remote.open(doomed, **options) for options in kinds]
        answers = [[] for _ in streams]
        with streams[0].on(survivor).watch() as events, ThreadPoolExecutor(4) as senders:
            for seq, chunk in enumerate(chunks[:8]):
                for stream, got in zip(streams, answers, strict=True):
                    got.append(stream.on([doomed, survivor][seq % 2]).put(seq, chunk).json())
                assert next(events)[2] == answers[0][-1]
            # The same chunk at both replicas at once is filtered by one of them.
            both = [streams[0].on(replica) for replica in (doomed, survivor) * 2]
            raced = senders.map(lambda one: one.put(8, chunks[8]).raise_for_status().text, both)
            assert len(set(raced)) == 1
        with streams[1].socket() as socket:  # it dies with this chunk in hand, taken or not
            socket.send(frame(8, chunks[8]))
            doomed.process.kill()
    for options, stream, got in zip(kinds, streams, answers, strict=True):
        moved, undisturbed = stream.on(survivor), Remote.open(server, **options)
        assert moved.put(6, chunks[6]).json() == got[6]
        got += [*moved.send_all(chunks[8:], 8), moved.close()]
        expected = [*undisturbed.send_all(chunks), undisturbed.close()]
        assert_same(rows(*got), rows(*expected))
        assert got[-1]["report"]["summary"] == expected[-1]["report"]["summary"]


def test_without_redis_the_answer_is_503_and_a_retry_succeeds(redis, survivor):
    stream = Remote.open(survivor)
    answers = stream.send_all(CHUNKS[:2])
    with stream.socket() as socket, stream.watch(history=False) as events:
        redis.stop()
        try:
            opening = survivor.client.post("/v1/streams", json={"fs": 500})
            for reply in (stream.put(2, CHUNKS[2]), stream.request("POST", "/close"), opening):
                assert (reply.status_code, "Retry-After" in reply.headers) == (503, True)
            assert ask(socket, frame(2, CHUNKS[2]))["status"] == 503
        finally:
            redis.start()
        eventually(lambda: stream.put(2, CHUNKS[2]).is_success)
        answers += [ask(socket, frame(seq, CHUNKS[seq])) for seq in range(2, 5)]
        answers.append(stream.close())
        assert [event[1] for event in events] == ["2", "3", "4", "5"]
    assert_same(rows(*answers), cleaned(CHUNKS, **EXPECTED))
