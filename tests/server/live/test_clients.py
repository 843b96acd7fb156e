"""The clients in docs/streams.md, exactly as they are printed there."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from support.streams import FS, Remote, assert_same, cleaned, cut, feed, rows

PAGE = (Path(__file__).parents[3] / "docs" / "streams.md").read_text(encoding="utf-8")

# Cuts the socket with answers still on their way, as a network would.
DRIVER = """async ([opened, chunks]) => {
  const sockets = [];
  window.WebSocket = class extends WebSocket {
    constructor(url) { super(url); sockets.push(this); }
  };
  const { sender, viewer } = await import("/client.js");
  const seen = [];
  const source = sender(location.origin, opened);
  const events = viewer(location.origin, opened, (answer) => seen.push(answer));
  const watched = new Promise((done) => events.addEventListener("closed", done));
  await new Promise((done) => sockets[0].addEventListener("open", done));
  chunks.slice(0, 5).forEach(source.send);
  sockets[0].close();
  chunks.slice(5).forEach(source.send);
  source.close();
  const [report] = await Promise.all([source.report, watched]);
  return { seen, report, sockets: sockets.length };
}"""


def blocks(language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))


def test_the_python_clients_clean_and_agree(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    names = {}
    exec(blocks("python").replace("http://localhost:8000", server.url), names)
    served = np.array(names["cleaned"])[:, 0]
    assert np.abs(served[1000:]).max() < 0.01
    assert_same(np.concatenate([names[part] for part in ("first", "second", "rest")]), served)


def test_the_browser_clients_survive_a_dropped_socket(server):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("no Chromium on PATH: install it, for example with `apt install chromium`")
    stream, chunks = Remote.open(server), cut(feed(4), FS // 4)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        script = {"body": blocks("js"), "content_type": "text/javascript"}
        page.route("**/client.js", lambda route: route.fulfill(**script))
        page.goto(server.url)
        result = page.evaluate(DRIVER, [stream.opened, [chunk.tolist() for chunk in chunks]])
    assert result["sockets"] == 2
    assert result["report"]["channels"][0]["length"] == 4 * FS
    assert_same(rows(*result["seen"]), cleaned(chunks, method="biquad", mains=50))
    assert_same(rows(*result["seen"], member="raw"), feed(4))
