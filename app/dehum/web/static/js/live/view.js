/** Live: a stream's raw and clean traces as they come, and the state of its hum. */

import { copyButton, form } from "../controls/basic.js";
import { MethodPicker } from "../controls/method.js";
import { clearProblems, showProblem } from "../controls/problems.js";
import { Reading } from "../controls/reading.js";
import { Task } from "../controls/task.js";
import { Verdict } from "../controls/verdict.js";
import { card, fill, h, table } from "../core/dom.js";
import { amplitude, duration, hertz } from "../core/words.js";
import { Monitor } from "./monitor.js";
import { Sources } from "./sources.js";

/** Figures that change faster than this cannot be read. */
const STATUS_MS = 400;

/** A feed that says nothing for this long must not look healthy. */
const SILENCE_MS = 5000;

const EXTRAS = {
  max_delay_s: { default: 0.1, description: "The longest that a sample may be held back." },
};
const SIGNALS = { ok: "Good", missing: "No signal", flat: "Flat", railed: "At its limit" };

export const liveView = (bench) => new LiveView(bench);

class LiveView {
  constructor({ methods }) {
    const start = () => this.start();
    this.task = new Task("div.task");
    this.reading = new Reading(start);
    this.sources = new Sources(
      this.reading,
      () => this.changeSource(),
      (files) => this.open(files),
    );
    this.method = new MethodPicker(
      methods.filter(({ live }) => live),
      { extras: EXTRAS, without: ["phase"], folded: true },
    );
    this.method.element.addEventListener("change", () => this.session && start());
    this.settings = card("Settings", this.method.element);
    this.settings.classList.add("later");
    this.toggle = h("button.primary", { type: "submit" }, "Start");
    this.source = card(
      "Source",
      form(() => (this.session ? this.session.stop() : start()), this.sources.element, this.toggle),
      this.task.element,
    );
    this.verdict = new Verdict("Hum status");
    this.monitor = new Monitor();
    this.leads = h("div.stack");
    this.sharing = h("div.stack");
    this.details = h(
      "div.pair",
      { hidden: true },
      card("Hum in each lead", this.leads),
      card("Watch from another screen", this.sharing),
    );
    this.element = h(
      "div.bench",
      h("div.rail", this.source, this.settings),
      h(
        "div.stage",
        this.reading.question,
        this.verdict.element,
        this.monitor.element,
        this.details,
      ),
    );
    this.verdict.show({
      tone: "idle",
      title: "Not running",
      detail: "Choose a source and press Start.",
    });
    addEventListener("pagehide", () => this.session?.stop());
  }

  /** A link to watch a stream carries its id and a viewer's token. */
  enter(query) {
    if (!query.has("id")) return;
    history.replaceState(null, "", "#live");
    this.sources.id.value = query.get("id");
    this.sources.token.value = query.get("token") ?? "";
    this.sources.select("watch");
    this.start();
  }

  async open(files) {
    await this.sources.setFiles(files);
    this.start();
  }

  changeSource() {
    this.task.cancel();
    this.session?.stop();
    this.sources.select(this.sources.kind.value);
    this.prepare();
  }

  prepare() {
    clearProblems(this.element);
    this.reading.withdraw();
    this.settings.hidden = this.sources.kind.value === "watch";
  }

  start() {
    this.session?.stop();
    this.end();
    this.prepare();
    let session;
    // A stream that is closing still has last words, which are not about its successor.
    const current =
      (handler) =>
      (...facts) =>
        session === this.session && handler(...facts);
    const listener = {
      rows: current((raw, clean, status) => this.receive(raw, clean, status)),
      skip: current(() => this.monitor.skip()),
      link: current((title) =>
        this.verdict.show({ tone: "caution", title, detail: "The traces are not current." }),
      ),
      end: current((problem) => this.end(problem)),
    };
    const work = async (progress) => {
      session = await this.sources.start(this.method.options, listener, progress);
      this.begin(session);
    };
    this.task.run("Connecting", work, { onProblem: (problem) => this.refuse(problem) });
  }

  begin(session) {
    const { id, viewer_token: given } = session.stream;
    const link = new URL(
      `#live?${new URLSearchParams({ id, token: given ?? this.sources.token.value })}`,
      location.href,
    );
    this.session = session;
    this.toggle.textContent = "Stop";
    this.monitor.begin(session.stream);
    this.showStatus(session.stream.status);
    this.details.hidden = false;
    fill(
      this.sharing,
      h(
        "p.hint",
        "Give this id under Watch, or pass on the link, which lets its holder see this stream only.",
      ),
      h(
        "div.spread",
        h("code.filename", { role: "note", "aria-label": "This stream" }, id),
        copyButton("Copy link", () => link.href),
      ),
    );
    this.awaitRows();
  }

  awaitRows() {
    clearTimeout(this.silence);
    const silent = {
      tone: "caution",
      title: "No data",
      detail: "The sender has gone quiet. The traces are not current.",
    };
    this.silence = setTimeout(() => this.verdict.show(silent), SILENCE_MS);
  }

  receive(raw, clean, status) {
    this.monitor.push(raw, clean);
    this.awaitRows();
    if (status && performance.now() - this.statusAt >= STATUS_MS) this.showStatus(status);
  }

  showStatus({ locked, mains_hz: mains, channels, warnings }) {
    const { unit, fs, delay_samples: delay } = this.session.stream;
    const most = Math.max(...channels.map(({ hum }) => hum ?? -Infinity));
    this.statusAt = performance.now();
    this.verdict.show({
      tone: warnings.length ? "caution" : locked ? "good" : "idle",
      title: locked ? "Locked on the hum" : "Listening for hum",
      detail: locked ? "It is being removed as it comes." : "Nothing is being removed yet.",
      figures: [
        ["Mains", hertz(mains)],
        ["Hum coming in", amplitude(most, unit)],
        ["Delay", duration(delay / fs)],
      ],
      warnings,
    });
    const state = ({ rising, signal }) =>
      h(
        rising || signal !== "ok" ? "span.caution" : "span",
        rising ? "Hum is rising" : SIGNALS[signal],
      );
    const rows = channels.map((channel) => [
      channel.name,
      amplitude(channel.hum, unit),
      state(channel),
    ]);
    if (!this.leads.contains(document.activeElement))
      fill(this.leads, table("Hum in each lead", ["Lead", "Hum", "Signal"], rows));
  }

  end(problem) {
    if (!this.session) return;
    clearTimeout(this.silence);
    this.session = null;
    this.toggle.textContent = "Start";
    this.details.hidden = true;
    this.verdict.show({
      tone: problem ? "caution" : "idle",
      title: "Stopped",
      detail: "The monitor holds the last sweep.",
    });
    if (problem) this.refuse(problem);
  }

  refuse(problem) {
    const asked = this.sources.kind.value === "file" && this.reading.ask(problem);
    if (!asked) showProblem(this.element, problem, this.source);
  }
}
