/** A canvas that is sharp at any size and redraws at most once a frame. */

import { h } from "../core/dom.js";
import { onThemeChange, paletteOf } from "../core/theme.js";

const FONT = getComputedStyle(document.body).fontFamily;

/** More device pixels than this to a CSS pixel cost frames and show nothing more. */
const MAX_DENSITY = 2;

export class Surface {
  /** `draw` is given `{ context, width, height, colour, density }`, in CSS pixels. */
  constructor(attributes, draw) {
    this.canvas = h("canvas", attributes);
    this.element = h("div.surface", this.canvas);
    this.draw = draw;
    this.colour = paletteOf(this.element);
    new ResizeObserver(() => this.redraw()).observe(this.element);
    onThemeChange(() => {
      this.colour = paletteOf(this.element);
      this.redraw();
    });
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const { clientWidth: width, clientHeight: height } = this.element;
      if (!width || !height) return;
      const density = Math.min(devicePixelRatio, MAX_DENSITY);
      this.draw(prepare(this.canvas, { width, height, density, colour: this.colour }));
    });
  }
}

/** Size and clear a canvas, and return what a drawing function needs. */
export function prepare(canvas, sheet) {
  const width = Math.round(sheet.width * sheet.density);
  const height = Math.round(sheet.height * sheet.density);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(sheet.density, 0, 0, sheet.density, 0, 0);
  context.clearRect(0, 0, sheet.width, sheet.height);
  context.lineJoin = "round";
  return { ...sheet, context };
}

/** Write one line of text; `halo` names a colour that keeps it clear of what lies beneath. */
export function write(
  sheet,
  text,
  x,
  y,
  { colour = "muted", align = "left", size = 11, weight = 400, halo } = {},
) {
  const { context } = sheet;
  context.font = `${weight} ${size}px ${FONT}`;
  context.textAlign = align;
  context.textBaseline = "middle";
  if (halo) {
    context.strokeStyle = sheet.colour(halo);
    context.lineWidth = 4;
    context.strokeText(text, x, y);
  }
  context.fillStyle = sheet.colour(colour);
  context.fillText(text, x, y);
  return context.measureText(text).width;
}

/** Stroke a line through [x, y] points. */
export function stroke(sheet, points, colour, { width = 1, dash = [] } = {}) {
  const { context } = sheet;
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  context.strokeStyle = sheet.colour(colour);
  context.lineWidth = width;
  context.setLineDash(dash);
  context.stroke();
  context.setLineDash([]);
}

/** Run `draw` with nothing showing outside `box`. */
export function within({ context }, box, draw) {
  context.save();
  context.beginPath();
  context.rect(box.x, box.y, box.width, box.height);
  context.clip();
  draw();
  context.restore();
}
