"""The application as a whole: its settings, its routes for operators, and its own refusals."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from dehum.errors import OptionError
from dehum.server import Settings
from dehum.server.settings import unknown_variables, variable
from support.serving import (
    CONVERT,
    as_npy,
    connect,
    eventually,
    humming,
    metric,
    problem,
    refusal_on,
)

DOCS = Path(__file__).parents[2] / "docs"


def test_an_unknown_path_or_method_is_a_problem(server):
    problem(server.client.get("/v1/nothing"), 404)
    problem(server.client.get("/docs/assets/nothing.js"), 404)
    answer = server.client.get("/v1/clean")
    assert "POST" in problem(answer, 405)["detail"]
    assert answer.headers["allow"] == "POST"


def test_what_is_not_http_is_a_problem(server):
    with connect(server) as connection:
        connection.sendall(b"hello\r\n\r\n")
        assert refusal_on(connection)["status"] == 400


@pytest.mark.parametrize(
    ("method", "path"), [("GET", "/v1/methods"), ("POST", "/v1/designs"), ("POST", "/v1/streams")]
)
def test_an_unknown_query_parameter_is_refused(server, method, path):
    answer = server.client.request(method, f"{path}?mains=60", json={"fs": 500})
    assert problem(answer, 422)["option"] == "mains"


def test_metrics_count_requests_and_samples(server):
    def counts():
        requests = metric(server, "dehum_requests_total", route="/v1/clean", status="200")
        return requests, metric(server, "dehum_samples_total", source="file")

    requests, samples = counts()
    server.client.post(CONVERT, content=as_npy(humming()))
    # A request is counted once its answer has gone, which the client may hear of first.
    eventually(lambda: counts()[0] > requests and counts()[1] == samples + humming().size)
    assert {"dehum_pool_depth", "dehum_streams_open"} <= set(
        server.client.get("/metrics").text.split()
    )


def test_the_docs_page_loads_only_from_the_server(server):
    addresses = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', server.client.get("/docs").text)
    assert len(addresses) == 3
    for address in addresses:
        assert address.startswith("docs/")
        assert server.client.get(address).status_code == 200


def test_settings_come_from_the_environment_unless_given(monkeypatch):
    for name, value in {"PORT": "81", "WORKERS": "3", "MAX_CHANNELS": "7", "REDIS_URL": ""}.items():
        monkeypatch.setenv(f"DEHUM_{name}", value)
    settings = Settings.load(port=82, workers=None)
    assert (settings.port, settings.workers, settings.max_channels) == (82, 3, 7)
    assert (settings.host, settings.redis_url) == ("127.0.0.1", None)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DEHUM_MAX_JOBS", "0"),
        ("DEHUM_CORS_ORIGINS", "ward.example"),
        ("DEHUM_API_KEYS", " , "),
        ("DEHUM_REDIS_URL", "nonsense"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(OptionError, match=name):
        Settings.load()


def test_a_misspelt_setting_is_noticed(monkeypatch):
    for name in ("DEHUM_API_KEY", "DEHUM_API_KEYS", "DEHUM_TEST_DATA"):
        monkeypatch.setenv(name, "x")
    assert unknown_variables() == ["DEHUM_API_KEY"]


def test_the_deployment_page_lists_every_setting():
    page = (DOCS / "deployment.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"| `{variable(name)}`" not in page] == []


def test_serve_explains_a_port_that_is_taken(server):
    command = [sys.executable, "-m", "dehum", "serve", "--port", str(server.client.base_url.port)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode != 0
    assert "--port" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_server_that_cannot_prepare_its_kernels_exits():
    script = (
        "from dehum import cli, pipeline; pipeline.warm_up = lambda: 1 / 0;"
        "cli.main(['serve', '--port', '0'])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60
    )
    assert result.returncode == 1
    assert "warm-up failed" in result.stderr
    assert "could not prepare its kernels" in result.stderr
