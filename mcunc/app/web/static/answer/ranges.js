// Which inputs can be slid or swept, and over what range at first.

const isZenith = ({ name, unit }) => /^(z|zen\w*|sza|theta\w*|θ\w*)$/i.test(name) && ["deg", "°", "degree", ""].includes(unit) && (unit || name === "Z");

/** Returns the inputs that can be slid, the zenith first. Each has its `name`, `label`, `value`, `unit` and the `u` of its largest source. */
export function movable(ledger) {
  const inputs = ledger.filter((entry) => entry.use === "used" && entry.place === `inputs.${entry.name}` && entry.value !== null);
  const largest = ({ place }) => Math.max(0, ...ledger.filter((entry) => entry.place === place).map((entry) => entry.u ?? 0));
  return inputs
    .filter((entry) => !/^(from |the mean|the column)/.test(entry.detail))
    .map((entry) => ({ ...entry, label: entry.label || entry.name, u: largest(entry) }))
    .sort((a, b) => Boolean(isZenith(b)) - Boolean(isZenith(a)));
}

export const tidy = (number) => Number(number.toPrecision(15));

/** Rounds a step up to 1, 2 or 5 times a power of ten. */
export function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return tidy(power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9)));
}

/** Returns a round range of about ±80 % around an input's value, or ±5 u around a value of 0. */
export function usualRange(input) {
  if (isZenith(input) && input.unit) return { from: 0, to: 89, step: 0.5 };
  const reach = Math.abs(input.value) * 0.8 || 5 * input.u || 1;
  const coarse = roundStep(reach / 10);
  const [from, to] = [Math.floor((input.value - reach) / coarse), Math.ceil((input.value + reach) / coarse)];
  return { from: tidy(from * coarse), to: tidy(to * coarse), step: tidy(coarse / 10) };
}
