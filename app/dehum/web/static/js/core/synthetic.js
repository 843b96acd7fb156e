/** Synthetic ECG from the server's simulator. */

import { request, requestJson } from "./api.js";

export const SAMPLE_NAME = "synthetic-sample.csv";

/** A little off 50 Hz and drifting, as real mains is. */
const SAMPLE = { leads: 12, duration_s: 20, hum_hz: 50.2, hum_amplitude: 0.3, hum_drift_hz: 0.03 };

/** A twelve-lead recording with hum, as a file that is then cleaned like any other. */
export async function sampleFile({ signal }) {
  const { body } = await request("v1/simulate", { json: { ...SAMPLE, format: "csv" }, signal });
  return new File([body], SAMPLE_NAME);
}

/** Channels with no hum: `{ name, unit, fs, samples }`. A whole number of beats, so they loop. */
export async function syntheticEcg(leads, { signal }) {
  const json = { leads, duration_s: 40, heart_rate_bpm: 66, add_hum: "never", format: "json" };
  return (await requestJson("v1/simulate", { json, signal })).channels;
}
