"""Chunks as FHIR."""

import numpy as np
import pytest

from support.streams import Remote, assert_same, cleaned, cut, feed, rows


def element(data, dimensions=1, unit="mV", period=4, **more):
    origin = {"value": 0, "unit": unit}
    return {"origin": origin, "period": period, "dimensions": dimensions, "data": data, **more}


def observation(**leads):
    parts = [{"code": {"text": name}, "valueSampledData": one} for name, one in leads.items()]
    return {"resourceType": "Observation", "component": parts}


@pytest.fixture
def relay(server):
    return Remote.open(server, method="none", channels=["I", "II"], unit="mV")


def test_fhir_in_and_out_gives_the_same_samples(server):
    stream, counts = Remote.open(server), np.round(1000 * feed(2))
    answers = []
    for seq, chunk in enumerate(cut(counts, 90)):
        sent = element(" ".join(f"{value:.0f}" for value in chunk.ravel()), 2, factor=0.001)
        answers.append(stream.request("PUT", f"/chunks/{seq}?format=fhir", json=sent).json())
    answers.append(stream.request("POST", "/close?format=fhir").json())
    words = " ".join(answer["samples"].get("data", "") for answer in answers).split()
    expected = cleaned([counts / 1000], method="biquad", mains=50)
    assert_same(np.array(words, float).reshape(-1, 2), expected)


def test_components_are_matched_by_name_and_brought_to_the_streams_unit(relay):
    sent = observation(II=element("1000 L", unit="uV", period=3.97), I=element("E 3", period=3.97))
    answer = relay.request("PUT", "/chunks/0", json={"gap": 1, "samples": sent}).json()
    assert_same(rows(answer), np.array([[np.nan, np.nan], [np.nan, 1], [3, np.nan]]))


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (element("1 2 3", 3), "3 channels"),
        (element("1 2 3", 2), "do not fill rows"),
        (element("1 2", 2, period=2), "500 Hz"),
        (element("1 2", 2, unit="mmHg"), "mmHg"),
        (element("1 x", 2), "'x'"),
        (observation(I=element("1 2"), II=element("1")), "differ in length"),
        ({"resourceType": "Patient"}, "no `valueSampledData`"),
    ],
)
def test_fhir_that_does_not_fit_the_stream_is_refused(relay, sent, words):
    reply = relay.request("PUT", "/chunks/0", json=sent)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]
