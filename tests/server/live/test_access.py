"""Keys, tokens, origins and caps, and a shutdown with sockets and feeds open."""

import time
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from support.server import running_server
from support.streams import Remote, ask, eventually, feed, frame, metric

KEY, OTHER_KEY = "ward-one-secret", "ward-two-secret"
CHUNK = feed(0.2)
READS = [("GET", ""), ("GET", "/events")]
WRITES = [("PUT", "/chunks/0"), ("POST", "/close"), ("DELETE", "")]
SETTINGS = {
    "DEHUM_API_KEYS": f"{KEY},{OTHER_KEY}",
    "DEHUM_CORS_ORIGINS": "https://ward.example",
    "DEHUM_MAX_STREAMS": "3",
    "DEHUM_MAX_STREAM_SOCKETS": "2",
    "DEHUM_MAX_STREAM_VIEWERS": "2",
    "DEHUM_MAX_CHUNK_BYTES": "100000",
    "DEHUM_MAX_CHUNK_VALUES": "1000",
    "DEHUM_MAX_FILTER_ORDER": "100",
}


@pytest.fixture(scope="module")
def guarded():
    with running_server(**SETTINGS) as server:
        yield server


@pytest.fixture
def stream(guarded):
    opened = Remote.open(guarded, KEY)
    yield opened
    opened.request("DELETE")


def socket_status(stream, query="", **more):
    try:
        with stream.socket(query, **more):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def statuses(stream, routes, query=""):
    return {stream.request(method, tail + query).status_code for method, tail in routes}


@pytest.mark.parametrize(("key", "status"), [(None, 401), ("wrong", 401), (OTHER_KEY, 404)])
def test_a_stream_belongs_to_the_key_that_opened_it(guarded, stream, key, status):
    stranger = Remote(guarded, stream.opened, key)
    assert statuses(stranger, [*READS, *WRITES, ("GET", "/tokens")]) == {status}
    assert socket_status(stranger) == status
    assert stream.put(0, CHUNK).status_code == 200


def test_opening_takes_a_key(guarded):
    assert guarded.client.post("/v1/streams", json={"fs": 500}).status_code == 401


def test_a_viewer_token_only_reads(guarded, stream):
    browser, token = stream.on(guarded), stream.opened["viewer_token"]
    assert statuses(browser, [*WRITES, ("GET", "/tokens")], f"?token={token}") == {403}
    assert socket_status(browser, f"?token={token}") == 403
    assert stream.opened["sender_token"] not in browser.request("GET", f"?token={token}").text
    with browser.watch(token=token) as events:
        assert stream.put(0, CHUNK).json() == next(events)[2]


def test_a_sender_token_opens_its_own_stream_alone(guarded, stream):
    query = f"?token={stream.opened['sender_token']}"
    with stream.on(guarded).socket(query) as socket:
        assert ask(socket, frame(0, CHUNK))["seq"] == 0
    other = Remote.open(guarded, KEY)
    assert statuses(other.on(guarded), READS + WRITES, query) == {401}
    assert statuses(other.on(guarded), READS, "?token=%C3%A9") == {401}
    other.close()
    assert stream.request("GET", "/tokens").json().items() <= stream.opened.items()


def test_no_secret_reaches_the_log(guarded, stream):
    for token in ("sender_token", "viewer_token"):
        socket_status(stream.on(guarded), f"?token={stream.opened[token]}")
        stream.request("GET", f"/nowhere?token={stream.opened[token]}")
    stream.request("GET", "/tokens")
    log = eventually(lambda: "/tokens" in (text := guarded.log.read_text()) and text)
    secrets = [KEY, *(stream.opened[name] for name in ("id", "sender_token", "viewer_token"))]
    assert not [secret for secret in secrets if secret in log]


def test_a_socket_must_come_from_an_allowed_origin(guarded, stream):
    origins = ["https://ward.example", guarded.url, "https://elsewhere.example"]
    assert [socket_status(stream, origin=origin) for origin in origins] == [101, 101, 403]


def test_open_streams_are_capped_and_closing_makes_room(guarded, stream):
    others = [Remote.open(guarded, KEY) for _ in range(2)]
    refused = guarded.client.post("/v1/streams", json={"fs": 500}, headers=stream.headers)
    assert (refused.status_code, "Retry-After" in refused.headers) == (429, True)
    for other in others:
        other.close()
    Remote.open(guarded, KEY).close()


def test_sockets_and_viewers_are_capped(guarded, stream):
    def taken():
        return [metric(guarded, f"dehum_stream_{kind}") for kind in ("sockets", "viewers")]

    eventually(lambda: taken() == [0, 0])
    with ExitStack() as held:
        for _ in range(2):
            held.enter_context(stream.socket())
            held.enter_context(stream.watch())
        assert socket_status(stream) == stream.request("GET", "/events").status_code == 429
    eventually(lambda: taken() == [0, 0])


def test_chunks_gaps_and_filters_are_capped(guarded, stream):
    assert stream.put(0, feed(2), gap=1).status_code == 413
    assert stream.put_frame(0, frame(0, feed(3))).status_code == 413
    assert stream.request("PUT", "/chunks/0", content=b" " * 200_000).status_code == 413
    assert stream.put(0, feed(2)).status_code == 200
    long = {"fs": 500, "method": "fir_kaiser", "order": 200, "max_delay_s": 1}
    refused = guarded.client.post("/v1/streams", json=long, headers=stream.headers)
    assert "DEHUM_MAX_FILTER_ORDER" in refused.json()["detail"]


def test_idle_streams_expire_and_shutdown_does_not_wait_for_sockets_or_feeds():
    with running_server(DEHUM_STREAM_IDLE_S="3", DEHUM_DRAIN_S="120") as server:
        idle = Remote.open(server)
        with idle.watch() as events, idle.socket() as socket:
            assert [name for name, _, _ in events] == ["problem"]
            assert '"status":404' in socket.recv(timeout=30)
        assert idle.request("GET").status_code == 404

        busy, block = Remote.open(server, method="none"), feed(40)
        with busy.stalled_viewer(), busy.socket() as socket:
            for seq in range(25):
                ask(socket, frame(seq, block))
            with busy.watch(history=False) as events:
                began = time.monotonic()
                server.process.terminate()
                assert list(events) == []
            with pytest.raises(ConnectionClosed):
                socket.recv(timeout=30)
            assert server.process.wait(60) == 0
        assert time.monotonic() - began < 30
        assert "Traceback" not in server.log.read_text()
