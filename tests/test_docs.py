"""The manual: its examples run as printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNERS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}


def examples(page, language):
    text = page.read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(examples(p, x) for x in RUNNERS)], ids=lambda p: p.name
)
def test_examples_run(page, server, tmp_path):
    programs = Path(sys.executable).parent
    (tmp_path / ".venv").symlink_to(programs.parent)
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    (tmp_path / ".curlrc").write_text("fail\n")
    environment = os.environ | {"PATH": path, "no_proxy": "*", "CURL_HOME": str(tmp_path)}
    for language, runner in RUNNERS.items():
        script = ("dehum demo demo.csv\n" if language == "sh" else "") + examples(page, language)
        script = script.replace("--fail-with-body", "--fail")  # curl refuses to be told both
        script = script.replace("localhost:8000", server.url.removeprefix("http://"))
        done = subprocess.run(
            [*runner, script], cwd=tmp_path, env=environment, capture_output=True, timeout=240
        )
        assert done.returncode == 0, done.stderr.decode()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), anchor
