"""openapi/openapi.json is current, and the server keeps to it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from dehum.pipeline import CleanRequest
from support.serving import assert_recovers, capped_server

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"

# Whether generated input is accepted is not checked: no schema can say that bytes are a recording,
# or which parameters go with which method.
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def document():
    return json.loads(DOCUMENT.read_text(encoding="utf-8"))


def test_the_committed_document_is_current(server):
    is_current = server.client.get("/openapi.json").json() == document()
    assert is_current, "run: python scripts/openapi.py"


def test_every_cleaning_option_is_a_described_parameter():
    parameters = document()["paths"]["/v1/clean"]["post"]["parameters"]
    described = {
        each["name"] for each in parameters if each["in"] == "query" and each["description"]
    }
    assert described == set(CleanRequest.fields())


def test_every_example_body_is_accepted(server):
    examples = [
        (path, example["value"])
        for path, operations in document()["paths"].items()
        for content in operations.get("post", {}).get("requestBody", {}).get("content", {}).values()
        for example in content.get("examples", {"": {"value": content.get("example")}}).values()
        if example["value"] and not path.endswith("/export")
    ]
    assert len(examples) >= 5
    for path, example in examples:
        answer = server.client.post(path, json=example)
        assert answer.is_success, (path, answer.text)


def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(tmp_path):
    """`DEHUM_TEST_THOROUGH=1` adds boundary cases and sequences of calls, and takes minutes."""
    thorough = os.environ.get("DEHUM_TEST_THOROUGH")
    effort = ["-n", "100"] if thorough else ["-n", "8", "--phases", "examples,fuzzing"]
    # A feed of events ends when its stream does.
    with capped_server(stream_idle_s=3) as server:
        command = [sys.executable, "-m", "schemathesis.cli", "run", DOCUMENT, "--url", server.url]
        command += ["--seed", "1", "--checks", CHECKS, *effort, "--max-redirects", "0"]
        command += ["--generation-database", "none", "--suppress-health-check", "all"]
        command += ["--request-timeout", "120", "--no-shrink", "--no-color"]
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        print(
            run.stdout,
            run.stderr,
            *(line for line in server.log.read_text().splitlines() if "trace" in line),
        )
        assert run.returncode == 0
        assert_recovers(server)
