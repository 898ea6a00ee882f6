// Numbers as people type them into a box: 0.005, 5e-3, 0.5% or 0,5 %.

const NUMBER = /^([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d+))?\s*(%?)$/i;
// As in 1,500, where the comma may group thousands or mark the decimals.
const AMBIGUOUS = /^[-+]?[1-9]\d{0,2}(,\d{3})+(?!\d)/;

export function numberIn(typed) {
  const text = typed.trim();
  if (AMBIGUOUS.test(text)) throw new Error(`\`${text}\` may be read in two ways; write it with no comma.`);
  const [, digits, exponent = 0, percent] = text.replace(",", ".").match(NUMBER) ?? [];
  if (!digits) throw new Error(`\`${text}\` is not a number; write one such as 0.005 or 0.5%.`);
  // Moving the exponent is exact, where dividing 0.7 by 100 is not.
  return Number(`${digits}e${exponent - (percent ? 2 : 0)}`);
}

export function numbersIn(typed) {
  if (/\d,0\d/.test(typed)) throw new Error("A comma parts two numbers; write 1000, not 1,000.");
  return typed.split(",").filter((item) => item.trim()).map(numberIn);
}

// To one digit.
export const asPercent = (fraction) => `${+(100 * fraction).toPrecision(1)}%`;
