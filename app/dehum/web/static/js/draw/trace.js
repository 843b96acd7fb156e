/** One series of samples, and its least and greatest value in each column of pixels. */

/** Samples to a bucket at each level. The levels add an eighth to the memory of the samples. */
const FOLD = 16;

/** How many samples, evenly spaced, tell a trace's usual size. */
const PROBES = 4000;

export class Trace {
  /** Missing samples are NaN. */
  constructor(samples, fs) {
    this.samples = samples;
    this.fs = fs;
    this.levels = [{ low: samples, high: samples }];
  }

  /** From JSON, where a missing sample is null. */
  static from(values, fs) {
    return new Trace(
      Float32Array.from(values, (value) => value ?? Number.NaN),
      fs,
    );
  }

  get seconds() {
    return this.samples.length / this.fs;
  }

  minus(other) {
    const difference = this.samples.slice();
    for (let index = 0; index < difference.length; index++)
      difference[index] -= other.samples[index];
    return new Trace(difference, this.fs);
  }

  level(depth) {
    this.levels[depth] ??= gather(
      this.level(depth - 1),
      0,
      FOLD,
      Math.ceil(this.level(depth - 1).low.length / FOLD),
    );
    return this.levels[depth];
  }

  /**
   * `{ low, high }` of `count` columns; low is over high where a column has no sample.
   * Every sample falls in exactly one column, so no spike is lost at any zoom.
   */
  envelope(startS, columnS, count) {
    const perColumn = columnS * this.fs;
    const depth = Math.max(0, Math.floor(Math.log(perColumn / 2) / Math.log(FOLD)));
    const bucket = FOLD ** depth;
    return gather(this.level(depth), (startS * this.fs) / bucket, perColumn / bucket, count);
  }

  /** The mean over a stretch of time, from evenly spaced samples; 0 if all are missing. */
  mean(startS, stopS) {
    const stop = Math.min(this.samples.length, stopS * this.fs);
    const stride = Math.max(1, Math.floor(((stopS - startS) * this.fs) / PROBES));
    let sum = 0;
    let count = 0;
    for (
      let index = Math.ceil((startS * this.fs) / stride) * stride;
      index < stop;
      index += stride
    ) {
      if (Number.isFinite(this.samples[index])) {
        sum += this.samples[index];
        count += 1;
      }
    }
    return count ? sum / count : 0;
  }

  /** The usual peak-to-peak size over two seconds, which neither drift nor an artefact sways. */
  get swing() {
    if (this.knownSwing === undefined) {
      const width = Math.max(8, 2 * this.fs);
      const count = Math.min(15, Math.ceil(this.samples.length / width));
      const sizes = Array.from({ length: count }, (_, index) => {
        const { low, high } = gather(
          this.levels[0],
          (index * this.samples.length) / count,
          width,
          1,
        );
        return high[0] - low[0];
      });
      const found = sizes.filter((size) => size > 0 && size < Infinity).sort((a, b) => a - b);
      this.knownSwing = found[Math.floor(found.length / 2)] ?? 0;
    }
    return this.knownSwing;
  }
}

function gather({ low: lows, high: highs }, start, step, count) {
  const low = new Float32Array(count);
  const high = new Float32Array(count);
  for (let column = 0; column < count; column++) {
    const stop = Math.min(lows.length, Math.ceil(start + (column + 1) * step - 1e-6));
    let least = Infinity;
    let most = -Infinity;
    for (let index = Math.max(0, Math.ceil(start + column * step - 1e-6)); index < stop; index++) {
      if (lows[index] < least) least = lows[index];
      if (highs[index] > most) most = highs[index];
    }
    low[column] = least;
    high[column] = most;
  }
  return { low, high };
}
