/** A design's figures, notches and coefficients, as text. */

import { copyButton } from "../controls/basic.js";

import { card, h, readouts, table } from "../core/dom.js";
import { counted, duration, figure, NOTHING, quantity } from "../core/words.js";

/** Deeper than this is a true null, whose exact figure is only rounding. */
const NULL_DB = 120;

const depth = (decibels) => (decibels >= NULL_DB ? `> ${NULL_DB} dB` : quantity(decibels, "dB"));
const edges = (pair) => pair.map((edge) => edge?.toFixed(2) ?? NOTHING).join(" to ");

/** What a Verdict shows for a design. */
export function verdictOn(design, title) {
  const notches = `${design.notches.length} notch${design.notches.length === 1 ? "" : "es"}`;
  return {
    tone: design.stable && !design.warnings.length ? "good" : "caution",
    title: design.stable ? title : `${title}: unstable`,
    detail: `Order ${design.order}, ${notches}, ${counted(design.multiplications_per_sample, "multiplication")} a sample`,
    figures: [
      ["Settles in", duration(design.settling_time_s)],
      ["Ringing, one pass", quantity(design.ringing_uv, "µV")],
      [
        "Passband ripple",
        design.passband_ripple_db === null ? NOTHING : `${design.passband_ripple_db.toFixed(2)} dB`,
      ],
    ].filter(([, value]) => value !== NOTHING),
    warnings: design.warnings,
  };
}

function notchCard({ notches }) {
  const offsets = (notches[0]?.off_mains ?? []).map(
    ({ mains_offset_hz: offset }) => `Mains ${offset} Hz off`,
  );
  const rows = notches.map((notch) => [
    quantity(notch.frequency_hz, "Hz", 6),
    notch.harmonic,
    depth(notch.depth_db),
    edges(notch.edges_hz),
    quantity(notch.bandwidth_hz, "Hz"),
    ...notch.off_mains.map(({ rejection_db: rejection }) => depth(rejection)),
  ]);
  const headings = ["Notch", "Harmonic", "Depth", "−3 dB edges (Hz)", "Width", ...offsets];
  return rows.length > 0 && card("Notches", table("Notches", headings, rows));
}

function analogCard({ numerator, denominator, q, edges_hz: pair, time_constant_s: tau, rc }) {
  const polynomial = ([, first, constant]) =>
    `s² ${first ? `+ ${figure(first, 6)} s ` : ""}+ ${figure(constant, 7)}`;
  return card(
    "Analog prototype",
    h("pre", `H(s) = (${polynomial(numerator)}) / (${polynomial(denominator)})`),
    readouts([
      ["Q", figure(q)],
      ["−3 dB edges (Hz)", edges(pair)],
      ["Time constant", duration(tau)],
      ["Capacitor", quantity(rc.capacitance_f * 1e9, "nF")],
      ["Low-pass resistor", quantity(rc.lowpass_ohm, "Ω")],
      ["High-pass resistor", quantity(rc.highpass_ohm, "Ω")],
    ]),
  );
}

function coefficientCard({ sos, taps }) {
  const text = sos ? sos.map((section) => section.join(", ")).join("\n") : taps.join(", ");
  const about = sos
    ? `${counted(sos.length, "section")}, each b0, b1, b2, a0, a1, a2`
    : counted(taps.length, "tap");
  return card(
    "Coefficients",
    h(
      "div.spread",
      h("p.hint", about),
      copyButton("Copy coefficients", () => text),
    ),
    h("pre", { tabindex: 0 }, text),
  );
}

export function figureCards(design) {
  return [notchCard(design), design.analog && analogCard(design.analog), coefficientCard(design)];
}
