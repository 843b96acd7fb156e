/**
 * Line charts. A plot is `{ xLabel, yLabel, series: [{ x, y, label, colour }], floor }`:
 * `x` rises, and `floor` is the least height worth showing.
 */

import { button } from "../controls/basic.js";
import { fill, h } from "../core/dom.js";
import { figure } from "../core/words.js";
import { onGestures } from "./gestures.js";
import { legend } from "./legend.js";
import { clamp, multiples, roundUp } from "./scales.js";
import { Surface, stroke, within, write } from "./surface.js";

const PADDING = { left: 48, right: 16, top: 26, bottom: 40 };
const MAX_ZOOM = 2000;

/** What lies further below a spectrum's peak than this is rounding, not signal. */
const SPECTRUM_RANGE_DB = 120;

/** A plot of power spectra. */
export function spectrumPlot(series, unit) {
  return {
    xLabel: series[0].x.length ? "Frequency (Hz)" : "This channel has no spectrum",
    yLabel: `Power (dB re 1 ${unit || "unit"}²/Hz)`,
    series,
    floor: Math.max(...series[0].y) - SPECTRUM_RANGE_DB,
  };
}

function frame({ width, height }) {
  const { left, right, top, bottom } = PADDING;
  return { x: left, y: top, width: width - left - right, height: height - top - bottom };
}

function fullRange({ series }) {
  const low = Math.min(...series.map(({ x }) => x[0] ?? 0));
  const high = Math.max(...series.map(({ x }) => x.at(-1) ?? 0));
  return [low, high > low ? high : low + 1];
}

function heightRange({ series, floor = -Infinity }, [from, to]) {
  let [low, high] = [Infinity, -Infinity];
  for (const { x, y } of series) {
    y.forEach((value, index) => {
      if (!Number.isFinite(value) || x[index + 1] < from || x[index - 1] > to) return;
      low = Math.min(low, Math.max(value, floor));
      high = Math.max(high, value, floor);
    });
  }
  if (low > high) return [0, 1];
  const margin = Math.max(0.06 * (high - low), 1e-3 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

/** Draw `plot` over a range of x, with its values at `cursorX` pixels if that is given. */
export function drawChart(sheet, plot, [from, to] = fullRange(plot), cursorX = undefined) {
  const box = frame(sheet);
  const [low, high] = heightRange(plot, [from, to]);
  const [right, bottom] = [box.x + box.width, box.y + box.height];
  const toX = (value) => box.x + ((value - from) / (to - from)) * box.width;
  const toY = (value) => clamp(bottom - ((value - low) / (high - low)) * box.height, -1e4, 1e4);
  for (const value of multiples(from, to, roundUp(((to - from) * 56) / box.width))) {
    const x = Math.round(toX(value)) + 0.5;
    stroke(
      sheet,
      [
        [x, box.y],
        [x, bottom],
      ],
      "rule",
    );
    write(sheet, figure(value, 6), x, bottom + 12, { align: "center" });
  }
  for (const value of multiples(low, high, roundUp(((high - low) * 26) / box.height))) {
    const y = Math.round(toY(value)) + 0.5;
    stroke(
      sheet,
      [
        [box.x, y],
        [right, y],
      ],
      "rule",
    );
    write(sheet, figure(value, 5), box.x - 7, y, { align: "right" });
  }
  stroke(
    sheet,
    [
      [box.x, bottom + 0.5],
      [right, bottom + 0.5],
    ],
    "faint",
  );
  write(sheet, plot.xLabel, box.x + box.width / 2, bottom + 30, { align: "center" });
  write(sheet, plot.yLabel, 0, 9);
  within(sheet, box, () => {
    for (const line of plot.series) drawSeries(sheet, line, toX, toY);
  });
  if (cursorX >= box.x && cursorX <= right) {
    drawCursor(sheet, plot, from + ((cursorX - box.x) / box.width) * (to - from), toX, box);
  }
}

function drawSeries({ context, colour: resolve }, { x, y, colour }, toX, toY) {
  context.beginPath();
  y.forEach((value, index) => {
    if (!Number.isFinite(value)) return;
    if (Number.isFinite(y[index - 1])) context.lineTo(toX(x[index]), toY(value));
    else context.moveTo(toX(x[index]), toY(value));
  });
  context.strokeStyle = resolve(colour);
  context.lineWidth = 1.5;
  context.stroke();
}

function drawCursor(sheet, { series }, place, toX, box) {
  const nearest = ({ x }) =>
    x.reduce(
      (best, value, index) => (Math.abs(value - place) < Math.abs(x[best] - place) ? index : best),
      0,
    );
  const at = series[0].x[nearest(series[0])];
  stroke(
    sheet,
    [
      [toX(at), box.y],
      [toX(at), box.y + box.height],
    ],
    "muted",
  );
  const values = series.map((line) => figure(line.y[nearest(line)], 4)).join(", ");
  write(sheet, `at ${figure(at, 5)}: ${values}`, box.x + box.width, 9, {
    align: "right",
    colour: "ink",
    halo: "panel",
  });
}

export class Chart {
  constructor(title) {
    this.surface = new Surface({ role: "img", tabindex: 0, "aria-label": title }, (sheet) => {
      if (this.plot) drawChart(sheet, this.plot, this.range, this.cursorX);
    });
    const { canvas } = this.surface;
    onGestures(canvas, {
      pan: (pixels) => this.look(pixels / this.width, 1, 0),
      zoom: (factor, x) =>
        this.look(0, factor, x === undefined ? 0.5 : (x - PADDING.left) / this.width),
      reset: () => this.look(0, 0, 0),
    });
    canvas.addEventListener("pointermove", (event) => this.point(event.offsetX));
    canvas.addEventListener("pointerleave", () => this.point(undefined));
    this.key = h("div");
    this.whole = button("Reset zoom", () => this.look(0, 0, 0), { class: "quiet", hidden: true });
    this.element = h(
      "figure.card.chart",
      h("figcaption", h("h2", title), this.whole, this.key),
      this.surface.element,
    );
  }

  retitle(title) {
    this.element.querySelector("h2").textContent = title;
    this.surface.canvas.ariaLabel = title;
  }

  get width() {
    return this.surface.element.clientWidth - PADDING.left - PADDING.right;
  }

  /** Show a plot, keeping the zoom if it covers the same range as the last. */
  show(plot) {
    const same = this.plot && String(fullRange(plot)) === String(fullRange(this.plot));
    this.plot = plot;
    if (!same) this.range = fullRange(plot);
    fill(this.key, legend(plot.series));
    this.look(0, 1, 0);
  }

  point(x) {
    this.cursorX = x;
    this.surface.redraw();
  }

  /** Move by `shift` widths, and zoom by `factor` about the place `share` of the way across. */
  look(shift, factor, share) {
    if (!this.plot) return;
    const [least, most] = fullRange(this.plot);
    const before = this.range[1] - this.range[0];
    const span = clamp(before / factor, (most - least) / MAX_ZOOM, most - least);
    const from = clamp(
      this.range[0] + shift * before + share * (before - span),
      least,
      most - span,
    );
    this.range = [from, from + span];
    this.whole.hidden = span > 0.999 * (most - least);
    this.surface.redraw();
  }
}
