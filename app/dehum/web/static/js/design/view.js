/** Design: a fixed filter's form, with its responses following as the values change. */

import { button, choice, copyButton, field, form, inline } from "../controls/basic.js";
import { MethodPicker } from "../controls/method.js";
import { clearProblems, showProblem } from "../controls/problems.js";
import { Task } from "../controls/task.js";
import { Verdict } from "../controls/verdict.js";
import { request, requestJson, save } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { figureCards, verdictOn } from "./figures.js";
import { Plots } from "./plots.js";

/** Long enough to type a number without asking for each of its digits. */
const TYPING_PAUSE_MS = 250;

/** The values to begin with: those of the recording that is open, if it has hum. */
function firstDesign(report) {
  if (!report?.mains_hz) return { fs: 500, mains: 50, harmonics: "1,3" };
  const fs = Math.max(...report.channels.map((channel) => channel.fs));
  const orders = report.harmonics_treated.filter((order) => order * report.mains_hz < fs / 2);
  return { fs, mains: report.mains_hz.toFixed(2), harmonics: orders.join() };
}

export const designView = (bench) => new DesignView(bench);

class DesignView {
  constructor(bench) {
    this.bench = bench;
    this.task = new Task("div.card.task.patient");
    this.exporting = new Task("div.card.task.patient.floating");
    this.rate = h("input", { type: "text", inputmode: "decimal" });
    this.method = new MethodPicker(bench.methods, {
      without: ["phase", "start"],
      extras: { mains: { description: "The mains frequency: 50, 60, or as measured." } },
    });
    this.rateField = field("Sampling rate (Hz)", this.rate, { option: "fs" });
    this.method.list.before(this.rateField);
    this.form = form(() => this.update(), this.method.element);
    this.form.addEventListener("input", () => this.updateSoon());
    this.verdict = new Verdict("Design summary");
    this.plots = new Plots();
    this.figures = h("div.stack");
    this.results = h(
      "div.stack",
      { hidden: true },
      this.verdict.element,
      this.plots.element,
      this.figures,
    );
    this.adaptive = h(
      "div.card.empty",
      h("h2", "This method has no fixed response"),
      h(
        "p",
        "It works from the recording itself, so there are no coefficients to draw or export. Use it on a recording, or see how it ranks beside the others.",
      ),
      button("Compare methods", () => bench.go("compare")),
    );
    this.element = h(
      "div.bench",
      h("div.rail.follows", card("Filter", this.form)),
      h("div.stage", this.task.element, this.takeAway(), this.adaptive, this.results),
    );
    const { fs, ...values } = firstDesign(bench.report);
    this.rate.value = fs;
    this.method.set({ method: bench.methods.find(({ designable }) => designable).name, ...values });
  }

  takeAway() {
    const use = () => this.bench.go("clean").useMethod(this.method.options);
    this.format = choice(this.bench.exports.map(({ name, title }) => [name, title]));
    this.exports = h(
      "div.tools",
      inline("Export as", this.format),
      button("Download", () => this.download()),
    );
    const sharing = h(
      "div.actions",
      button("Use on my recording", use, { class: "primary" }),
      copyButton("Copy link", () => this.link.href),
    );
    this.actions = h(
      "section.card.slim",
      { "aria-label": "Use and export" },
      h("div.spread", sharing, this.exports),
      this.exporting.element,
    );
    return this.actions;
  }

  /** The address holds the design, so a link or a reload restores it. */
  enter(query) {
    if (query.has("method")) {
      this.method.set(Object.fromEntries(query));
      this.rate.value = query.get("fs") ?? "";
    }
    this.update();
  }

  get options() {
    const fs = this.rate.value.trim();
    return { ...this.method.options, ...(fs && { fs }) };
  }

  get link() {
    return new URL(`#design?${new URLSearchParams(this.options)}`, location.href);
  }

  updateSoon() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.update(), TYPING_PAUSE_MS);
  }

  update() {
    const { designable, title } = this.method.current;
    clearTimeout(this.timer);
    if (this.element.isConnected) history.replaceState(null, "", this.link);
    this.adaptive.hidden = designable;
    this.exports.hidden = this.rateField.hidden = !designable;
    if (!designable) {
      this.task.cancel();
      this.results.hidden = true;
      return clearProblems(this.element);
    }
    this.task.cover(this.results);
    const work = async ({ signal }) => {
      const design = await requestJson("v1/designs", { json: this.options, signal });
      clearProblems(this.element);
      this.verdict.show(verdictOn(design, title));
      this.plots.show(design);
      fill(this.figures, figureCards(design));
      this.results.hidden = false;
      this.results.classList.remove("stale");
    };
    this.task.run("Designing", work, { onProblem: (problem) => this.refuse(problem, this.form) });
  }

  download() {
    clearProblems(this.actions);
    const work = async ({ signal }) => {
      save(
        await request("v1/designs/export", {
          json: this.options,
          query: { format: this.format.value },
          signal,
        }),
      );
    };
    this.exporting.run("Exporting", work, {
      onProblem: (problem) => this.refuse(problem, this.actions),
    });
  }

  refuse(problem, fallback) {
    clearProblems(this.element);
    showProblem(this.element, problem, fallback);
  }
}
