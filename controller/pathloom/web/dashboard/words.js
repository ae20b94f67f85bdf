// Numbers and values as the page writes them.

const PREFIXES = ["", "k", "M", "G", "T"];

export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const listed = (items) => new Intl.ListFormat("en-GB").format(items);
export const percent = (fraction) => `${Math.round(100 * fraction)}%`;
export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
export const formatDelay = (delay) => `${Number(delay.toPrecision(3))} ms`;
/** Any loss at all reads as at least 1%. */
export const formatLoss = (loss) => `loses ${percent(Math.max(0.01, loss))}`;

export function formatRate(rate) {
  if (rate === null || rate === undefined) return "–";
  const power = [12, 9, 6, 3].find((each) => rate >= 0.9995 * 10 ** each) ?? 0;
  const number = power ? Number((rate / 10 ** power).toPrecision(3)) : Math.round(rate);
  return `${number} ${PREFIXES[power / 3]}bit/s`;
}

/** As a user would type it, such as 4.5M, and never rounded. */
export function exactRate(rate) {
  const power = [12, 9, 6, 3].find((each) => rate >= 10 ** each && rate % 10 ** (each - 3) === 0) ?? 0;
  return `${rate / 10 ** power}${PREFIXES[power / 3]}`;
}

export function ago(seconds) {
  if (seconds < 60) return `${Math.max(0, Math.round(seconds))} s`;
  return seconds < 3600 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** A rule's match or actions, with places at which its line can break. */
export const spaced = (terms) => terms.replaceAll(",", ", ");

export const splitLine = ({ nodes, weight = 1 }) => `${nodes.join(" ")} = ${weight}`;

/** The value of one of an intent's own fields. */
export function fieldText(field, value) {
  if (value === undefined || value === null) return "";
  if (field === "rate") return formatRate(value);
  if (field === "max_delay") return `${value} ms`;
  if (field === "split") return value.map(splitLine).join("\n");
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "object")
    return Object.entries(value)
      .map((pair) => pair.join(" "))
      .join(", ");
  return value === true ? "yes" : String(value);
}
