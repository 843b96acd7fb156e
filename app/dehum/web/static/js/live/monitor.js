/** A sweeping monitor: the pen crosses the paper and wipes the last sweep just ahead of it. */

import { choice, inline, setChoices } from "../controls/basic.js";
import { h } from "../core/dom.js";
import { allLeads } from "../core/words.js";
import { legend } from "../draw/legend.js";
import { drawPaper, PX_PER_MM, STANDARD_SPEED, traceWidth } from "../draw/paper.js";
import { Surface } from "../draw/surface.js";
import { Trace } from "../draw/trace.js";
import { arrange, GAINS } from "../draw/viewer.js";

const WIPED_S = 0.15;

/** Enough for the widest screen's sweep; older rows are dropped. */
const KEPT_S = 30;

/** Chunks come in bursts, so the pen runs behind them and closes the distance in about this time. */
const CATCH_UP_S = 0.25;

const SIDES = [
  { label: "Raw", colour: "before" },
  { label: "Clean", colour: "after" },
];
const MOST_LEADS = 12;

export class Monitor {
  constructor() {
    const redraw = () => this.paper.redraw();
    this.paper = new Surface(
      { role: "img", "aria-label": "Monitor with raw and clean traces" },
      (sheet) => this.draw(sheet),
    );
    this.lead = choice([], redraw);
    this.gain = choice(GAINS, redraw);
    this.scale = h("span.scale");
    this.count = h("span");
    this.element = h(
      "section.card.viewer.monitor",
      { "aria-label": "Monitor" },
      h("div.toolbar", inline("Lead", this.lead), inline("Gain", this.gain)),
      this.paper.element,
      h("div.caption", legend(SIDES), this.count, this.scale),
    );
    this.begin({ fs: 500, channels: [""], unit: "mV" });
  }

  begin({ fs, channels, unit }) {
    Object.assign(this, {
      fs,
      unit: unit ?? "",
      names: channels.slice(0, MOST_LEADS),
      received: 0,
      drawn: 0,
      fits: [],
    });
    this.rings = this.names.map(() => SIDES.map(() => new Float32Array(Math.ceil(KEPT_S * fs))));
    const each = this.names.map((name, index) => [index, name || "–"]);
    setChoices(this.lead, each.length > 1 ? [...each, ["all", allLeads(each.length)]] : each);
    this.lead.disabled = each.length < 2;
    this.paper.redraw();
  }

  /** Add rows of raw and clean samples; null is a missing sample. */
  push(...sides) {
    sides.forEach((rows, side) => {
      this.rings.forEach((rings, lead) => {
        const ring = rings[side];
        for (let row = 0; row < rows.length; row++)
          ring[(this.received + row) % ring.length] = rows[row][lead] ?? Number.NaN;
      });
    });
    this.received += sides[0].length;
    this.count.textContent = `${this.received.toLocaleString("en")} samples cleaned`;
    this.paper.redraw();
  }

  /** Leave a break in the traces where rows were lost. */
  skip() {
    const blank = Array.from({ length: Math.ceil(WIPED_S * this.fs) }, () => []);
    this.push(blank, blank);
  }

  /** One ring as the paper shows it: row n lies at n modulo the sweep's length. */
  swept(ring, length) {
    const samples = new Float32Array(length).fill(Number.NaN);
    const oldest = Math.max(
      0,
      this.drawn - length + Math.ceil(WIPED_S * this.fs),
      this.received - ring.length,
    );
    for (let row = oldest; row < this.drawn; row++) samples[row % length] = ring[row % ring.length];
    return new Trace(samples, this.fs);
  }

  /** A lead's lanes. Their size and centre are settled once a sweep, so that nothing drawn moves. */
  lanes(lead, length) {
    const traces = this.rings[lead].map((ring) => this.swept(ring, length));
    const sweep = this.drawn < 2 * this.fs ? -this.drawn : Math.floor(this.drawn / length);
    if (this.fits[lead]?.sweep !== sweep) {
      this.fits[lead] = {
        sweep,
        swing: Math.max(...traces.map(({ swing }) => swing)),
        centre: traces[1].mean(0, length / this.fs),
      };
    }
    return SIDES.map(({ label, colour }, side) => ({
      ...this.fits[lead],
      name: this.names[lead],
      note: label.toLowerCase(),
      unit: this.unit,
      layers: [{ trace: traces[side], colour }],
    }));
  }

  draw(sheet) {
    const now = performance.now();
    const share = Math.min(1, (now - (this.drawnAt ?? now)) / 1000 / CATCH_UP_S);
    this.drawnAt = now;
    this.drawn += Math.ceil((this.received - this.drawn) * share);
    if (this.drawn < this.received) this.paper.redraw();
    const chosen =
      this.lead.value === "all" ? this.names.map((_, index) => index) : [Number(this.lead.value)];
    const count = arrange(chosen, sheet.width).length;
    const length = Math.max(
      1,
      Math.floor((this.fs * traceWidth(sheet.width, count)) / (STANDARD_SPEED * PX_PER_MM)),
    );
    const columns = arrange(
      chosen.map((lead) => this.lanes(lead, length)),
      sheet.width,
    );
    this.paper.element.style.height = `${Math.max(sheet.width < 600 ? 320 : 440, 70 * columns[0].length)}px`;
    this.scale.textContent = drawPaper(sheet, {
      columns,
      startS: 0,
      speed: STANDARD_SPEED,
      gain: this.gain.value,
    });
  }
}
