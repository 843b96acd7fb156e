/** A design's responses as charts. */

import { h } from "../core/dom.js";
import { Chart } from "../draw/chart.js";
import { Plane } from "../draw/plane.js";

/** A true null has no bottom; this much of it shows the notch and leaves room for the passband. */
const FLOOR_DB = -80;

const scaled = (values, factor) => values.map((value) => (value === null ? null : value * factor));

/** A frequency plot of `key`, with the analog filter's beside it if there is one. */
function frequencyPlot({ response, analog }, key, yLabel, factor) {
  const line = (source, colour, label) => ({
    x: source.frequency_hz,
    y: scaled(source[key], factor),
    colour,
    label,
  });
  const series = analog
    ? [line(analog.response, "before", "Analog"), line(response, "accent", "Digital")]
    : [line(response, "accent")];
  return { xLabel: "Frequency (Hz)", yLabel, series };
}

function timePlot({ time_s: x, values: y }) {
  return { xLabel: "Time (s)", yLabel: "Output", series: [{ x, y, colour: "accent" }] };
}

/** The beat before and after, and the difference, which is too small to see beside the beat. */
function heartbeatPlots({
  time_s: x,
  before_mv: before,
  causal_mv: causal,
  zero_phase_mv: zeroPhase,
}) {
  const filtered = [
    { x, y: causal, label: "One pass", colour: "hum" },
    { x, y: zeroPhase, label: "Zero phase", colour: "accent" },
  ];
  const errors = filtered.map((line) => ({
    ...line,
    y: line.y.map((value, index) => 1000 * (value - before[index])),
  }));
  const original = { x, y: before, label: "Original", colour: "before" };
  return [
    { xLabel: "Time (s)", yLabel: "mV", series: [original, ...filtered] },
    { xLabel: "Time (s)", yLabel: "µV", series: errors },
  ];
}

export class Plots {
  magnitude = new Chart("Magnitude");
  beat = new Chart("Effect on a heartbeat");
  error = new Chart("Change to that heartbeat");
  phase = new Chart("Phase");
  delay = new Chart("Group delay");
  plane = new Plane("Poles and zeros");
  impulse = new Chart("Impulse response");

  constructor() {
    const small = [this.beat, this.error, this.phase, this.delay, this.plane, this.impulse];
    this.element = h(
      "div.stack",
      this.magnitude.element,
      h(
        "div.pair",
        small.map(({ element }) => element),
      ),
    );
  }

  show(design) {
    const roots = (list) => list?.map(({ real, imag }) => [real, imag]);
    this.magnitude.show({ ...frequencyPlot(design, "magnitude_db", "dB", 1), floor: FLOOR_DB });
    // An unstable filter has no settled answer to a beat.
    const beats = design.heartbeat ? heartbeatPlots(design.heartbeat) : [];
    [this.beat, this.error].forEach((chart, index) => {
      chart.element.hidden = !beats[index];
      if (beats[index]) chart.show(beats[index]);
    });
    this.phase.show(frequencyPlot(design, "phase_rad", "Degrees", 180 / Math.PI));
    this.delay.show(frequencyPlot(design, "group_delay_s", "ms", 1000));
    this.plane.show(roots(design.poles), roots(design.zeros));
    this.impulse.show(timePlot(design.impulse_response));
  }
}
