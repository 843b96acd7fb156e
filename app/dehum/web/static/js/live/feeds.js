/** What a sender sends: `{ fs, channels, unit, take(count) }`, where `take` gives the next rows. */

import { fetchPreview } from "../core/preview.js";
import { syntheticEcg } from "../core/synthetic.js";

/** Sizes of the harmonics beside the fundamental, when they are switched on. */
const HARMONICS = [
  [1, 1],
  [3, 0.25],
  [5, 0.08],
];

/** Each lead picks up a share of the hum, in a phase of its own. */
const COUPLING = [
  [1, 0],
  [0.7, 2.1],
  [0.5, 4],
];

const MOST_REPLAYED_LEADS = 12;
const MOST_REPLAYED_SAMPLES = 11_000_000;

/** A synthetic ECG, round and round, with hum added as `hum()` gives it at each moment. */
export async function simulator(hum, progress) {
  const leads = await syntheticEcg(COUPLING.length, progress);
  const [
    {
      fs,
      unit,
      samples: { length },
    },
  ] = leads;
  let position = 0;
  let phase = 0;
  const take = (count) => {
    const { mainsHz, millivolts, harmonics } = hum();
    const orders = HARMONICS.filter(
      ([order]) => order === 1 || (harmonics && order * mainsHz < fs / 2),
    );
    return Array.from({ length: count }, () => {
      position = (position + 1) % length;
      phase = (phase + (2 * Math.PI * mainsHz) / fs) % (2 * Math.PI);
      return COUPLING.map(([share, shift], lead) => {
        const wave = orders.reduce(
          (sum, [order, size]) => sum + size * Math.sin(order * phase + shift),
          0,
        );
        return leads[lead].samples[position] + millivolts * share * wave;
      });
    });
  };
  return { fs, unit, channels: leads.map(({ name }) => name), take };
}

/** A recording at its own pace, once. A stream has one rate and unit, so like channels are sent. */
export async function replay(files, reading, progress) {
  const preview = await fetchPreview(
    files,
    { ...reading, method: "none", max_samples: MOST_REPLAYED_SAMPLES },
    progress,
  );
  const signals = preview.channels.filter(
    (_, index) => preview.report.channels[index].status !== "auxiliary",
  );
  const candidates = signals.length ? signals : preview.channels;
  const { fs, unit } = candidates.reduce((best, channel) =>
    channel.fs > best.fs ? channel : best,
  );
  const leads = candidates
    .filter((channel) => channel.fs === fs && channel.unit === unit)
    .slice(0, MOST_REPLAYED_LEADS);
  const length = Math.min(...leads.map(({ before }) => before.samples.length));
  let position = 0;
  const take = (count) =>
    Array.from({ length: Math.min(count, length - position) }, () => {
      position += 1;
      return leads.map(({ before }) => before.samples[position - 1]);
    });
  return { fs, unit, channels: leads.map(({ name }) => name), take };
}
