/** A trial's result: the ranked table, and one method's traces and spectra. */

import { checkbox, choice, inline, setChoices } from "../controls/basic.js";
import { Verdict } from "../controls/verdict.js";
import { card, fill, h, table, warningList } from "../core/dom.js";
import { amplitude } from "../core/words.js";
import { Chart, spectrumPlot } from "../draw/chart.js";
import { Trace } from "../draw/trace.js";
import { Viewer } from "../draw/viewer.js";

/** Each figure's key, its heading, and its meaning. A trial gives only those that can be known. */
const FIGURES = [
  ["error_rms", "Error (RMS)", "Error is against the original, away from the ends."],
  ["error_peak", "Peak error", "Peak error includes the ends."],
  ["ringing", "Ringing", "Ringing is the largest change to the ECG itself."],
  ["hum_left", "Hum left", "Hum left is its peak size."],
  [
    "removed_off_lines",
    "Other loss",
    "Other loss is the RMS of what was taken out that cannot be hum.",
  ],
];

function headline({ hum_check: check, added_hum: added }) {
  if (added)
    return check.hum_found ? "Hum found, and more added" : "No hum found, so some was added";
  return check.hum_found ? "Real hum found" : "No hum found, and none added";
}

export class Outcome {
  constructor() {
    const update = () => this.showMethod();
    this.verdict = new Verdict("Verdict");
    this.ranking = h("div.stack");
    this.method = choice([], update);
    this.removed = checkbox("What was removed", update);
    this.viewer = new Viewer(
      "Original, noisy and filtered",
      h("div.tools", inline("Show", this.method), this.removed.element),
    );
    this.notes = h("div.stack");
    this.spectra = new Chart("Spectra");
    this.element = h(
      "div.stack",
      { hidden: true },
      this.verdict.element,
      this.viewer.element,
      this.notes,
      card("Ranking", this.ranking),
      this.spectra.element,
    );
  }

  show(trial) {
    this.trial = trial;
    this.element.hidden = false;
    this.verdict.show({
      tone: "good",
      title: headline(trial),
      detail: trial.summary,
      warnings: trial.warnings,
    });
    setChoices(
      this.method,
      trial.results.map(({ title, rank }) => [rank - 1, `${rank}. ${title}`]),
    );
    this.method.value = 0;
    this.showRanking(trial);
    this.viewer.rewind();
    this.showMethod();
  }

  showRanking({ results, refused, unit }) {
    const known = FIGURES.filter(([key]) => results[0][key] !== null);
    this.picks = results.map((_, index) => {
      const onchange = () => {
        this.method.value = index;
        this.showMethod();
      };
      return h("input", { type: "radio", name: "ranked", onchange });
    });
    const rows = results.map((result, index) => [
      h(
        "label.check",
        this.picks[index],
        `${result.rank}. ${result.title}`,
        h("code.hint", result.label),
      ),
      ...known.map(([key]) => amplitude(result[key], unit)),
    ]);
    fill(
      this.ranking,
      table("Ranking", ["Method", ...known.map(([, heading]) => heading)], rows),
      h("p.hint", known.map(([, , meaning]) => meaning).join(" ")),
      warningList(refused.map(({ label, detail }) => `\`${label}\` could not run. ${detail}`)),
    );
  }

  showMethod() {
    const { original, noisy, fs, unit, channel, start_s: offsetS, frequency_hz: x } = this.trial;
    const result = this.trial.results[this.method.value];
    const signals = [
      ["Original", original, "truth"],
      ["Noisy", noisy, "before"],
      ["Filtered", result.filtered, "after"],
      ["Removed", this.removed.input.checked && result.difference, "hum"],
    ].filter(([, signal]) => signal);
    const { swing } = Trace.from(noisy.samples, fs);
    const lanes = signals.map(([label, { samples }, colour]) => ({
      name: channel,
      note: label.toLowerCase(),
      unit,
      swing,
      layers: [{ trace: Trace.from(samples, fs), label, colour }],
    }));
    this.picks[this.method.value].checked = true;
    this.viewer.show([lanes], { offsetS, breaks: [] });
    this.spectra.retitle(`Spectra with ${result.title}`);
    this.spectra.show(
      spectrumPlot(
        signals.map(([label, { power_db: y }, colour]) => ({ x, y, label, colour })),
        unit,
      ),
    );
    fill(this.notes, warningList(result.warnings));
  }
}
