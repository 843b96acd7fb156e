/** Round numbers for axes and gains. */

const CLOCK_STEPS_S = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21600];

export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** The least of 1, 2 or 5 times a power of ten that is at least `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}

/** As `roundUp`, in steps that suit a clock. */
export function roundUpSeconds(seconds) {
  return (seconds > 0.5 && CLOCK_STEPS_S.find((step) => step >= seconds)) || roundUp(seconds);
}

/** The multiples of `step` from `low` to `high`. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.max(0, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}
