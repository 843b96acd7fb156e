/** The paper for a cleaning: which leads to show, overlaid or apart, and the hum that was removed. */

import { checkbox, choice, inline, setChoices, switcher } from "../controls/basic.js";
import { h } from "../core/dom.js";
import { allLeads } from "../core/words.js";
import { Viewer } from "../draw/viewer.js";

/** Leads on the paper at once. */
const PAGE = 12;

const QUIET = new Set(["auxiliary", "too_slow", "missing"]);

/** One channel's lanes. `sides` lists each lane's layers, such as [["before", "after"], ["hum"]]. */
export function lanesOf(channel, sides) {
  const labels = { before: "Before", after: "After", hum: "Removed hum" };
  if (sides.flat().includes("hum")) channel.hum ??= channel.before.minus(channel.after);
  return sides.map((layers) => ({
    name: channel.name,
    note: sides.length > 1 && layers.length === 1 ? labels[layers[0]].toLowerCase() : "",
    unit: channel.unit,
    swing: Math.max(channel.before.swing, channel.after.swing),
    layers: layers.map((side) => ({ trace: channel[side], colour: side, label: labels[side] })),
  }));
}

export function timelineOf({ start_s: offsetS, channels }) {
  const { breaks, fs } = channels.find((channel) => channel.breaks.length) ?? channels[0];
  return {
    offsetS,
    breaks: breaks.map(({ index, onset_s: onsetS }) => ({ atS: index / fs, onsetS })),
  };
}

export class Traces {
  /** `onLeads` runs when other leads are chosen. */
  constructor(onLeads) {
    const update = () => this.update();
    this.leads = choice([], () => {
      update();
      onLeads();
    });
    this.layout = switcher(
      "Before and after",
      [
        ["overlaid", "Overlaid"],
        ["apart", "Apart"],
      ],
      update,
    );
    this.hum = checkbox("Removed hum", update);
    this.viewer = new Viewer(
      "ECG before and after",
      h("div.tools", inline("Lead", this.leads), this.layout.element, this.hum.element),
    );
    this.element = this.viewer.element;
  }

  /** Show a preview; unless it is of a `fresh` recording, keep the user's leads, place and zoom. */
  show(preview, fresh) {
    this.preview = preview;
    const all = preview.channels.map((_, index) => index);
    const signals = all.filter((index) => !QUIET.has(preview.report.channels[index].status));
    const pages = [];
    for (let first = 0; signals.length > 1 && first < signals.length; first += PAGE) {
      const page = signals.slice(first, first + PAGE);
      const label =
        signals.length > PAGE
          ? `Leads ${first + 1} to ${first + page.length}`
          : allLeads(page.length);
      pages.push([page.join(), label]);
    }
    setChoices(this.leads, [
      ...pages,
      ...all.map((index) => [index, preview.channels[index].name]),
    ]);
    if (fresh) {
      this.leads.value = pages[0]?.[0] ?? signals[0] ?? 0;
      this.layout.value = signals.length > 2 ? "overlaid" : "apart";
      this.viewer.rewind();
    }
    this.update();
  }

  /** The indices of the channels on the paper. */
  get chosen() {
    return this.leads.value.split(",").map(Number);
  }

  update() {
    const sides = this.layout.value === "apart" ? [["before"], ["after"]] : [["before", "after"]];
    if (this.hum.input.checked) sides.push(["hum"]);
    const leads = this.chosen.map((index) => lanesOf(this.preview.channels[index], sides));
    this.viewer.show(leads, timelineOf(this.preview));
  }

  /** Let go of the samples, which may be hundreds of megabytes. */
  forget() {
    this.preview = null;
    this.viewer.leads = [];
  }
}
