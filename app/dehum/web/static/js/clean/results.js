/** What a cleaning shows: verdict, paper, spectrum, and the hum in each lead. */

import { button } from "../controls/basic.js";
import { Verdict } from "../controls/verdict.js";
import { card, fill, h } from "../core/dom.js";
import { clock, duration } from "../core/words.js";
import { Chart } from "../draw/chart.js";
import { channelTable, skippedHarmonics, spectraOf, verdictOn, worstChannel } from "./findings.js";
import { clearPrintout, preparePrintout } from "./printout.js";
import { Traces } from "./traces.js";

export class Results {
  /** `onPart(startS)` asks for another part of a recording too long to hold at once. */
  constructor(onPart, footer) {
    this.onPart = onPart;
    this.verdict = new Verdict("Verdict");
    this.traces = new Traces(() => this.showSpectrum());
    this.parts = h("div.card");
    this.spectrum = new Chart("Spectrum");
    this.leads = h("div.stack");
    const below = h("div.pair.later", this.spectrum.element, card("Hum in each lead", this.leads));
    this.element = h(
      "div.stack",
      { hidden: true },
      this.verdict.element,
      this.traces.element,
      this.parts,
      below,
      footer,
    );
    addEventListener("beforeprint", () => {
      if (this.result && this.element.isConnected)
        preparePrintout(this.result, this.traces, this.lead);
      else clearPrintout();
    });
  }

  show(result, fresh) {
    const { preview } = result;
    if (preview.start_s !== this.result?.preview.start_s) this.traces.viewer.startS = 0;
    this.result = result;
    this.element.hidden = false;
    this.verdict.show(verdictOn(preview));
    this.traces.show(preview, fresh);
    this.showParts(preview);
    this.showSpectrum();
    fill(this.leads, channelTable(preview), skippedHarmonics(preview.report.harmonics_skipped));
  }

  clear() {
    this.result = null;
    this.element.hidden = true;
    this.traces.forget();
  }

  /** Of the leads on the paper, the one with the most hum. */
  get lead() {
    const { channels, report } = this.result.preview;
    const { chosen } = this.traces;
    return channels[
      chosen[worstChannel({ channels: chosen.map((index) => report.channels[index]) })]
    ];
  }

  showSpectrum() {
    this.spectrum.retitle(`Spectrum of ${this.lead.name}`);
    this.spectrum.show(spectraOf(this.lead));
  }

  showParts({ start_s: start, stop_s: stop, duration_s: whole }) {
    if (stop < whole) this.partS = stop - start;
    this.parts.hidden = start === 0 && stop >= whole;
    const words = `The paper holds ${clock(start)} to ${clock(stop)} of ${duration(whole)}. The verdict, spectra and download cover all of it.`;
    const earlier = button("Earlier", () => this.onPart(Math.max(0, start - this.partS)), {
      disabled: start === 0,
    });
    const later = button("Later", () => this.onPart(stop), { disabled: stop >= whole });
    fill(this.parts, h("div.spread", h("p", words), h("div.joined", earlier, later)));
  }
}
