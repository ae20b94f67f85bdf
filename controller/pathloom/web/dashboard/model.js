// What the map and the panels both work out from the API's answers.

// Of an intent's fields, these are the controller's; the rest are the user's.
const REPORTED = ["name", "state", "reason", "granted", "measured", "delivered", "loss", "paths", "origin"];

export const PATH_COLOURS = 5;
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export const ownFields = (intent) =>
  Object.fromEntries(Object.entries(intent).filter(([field]) => !REPORTED.includes(field)));

/** Links that are up and down in one list, each with an `id` that survives a failure, and its busier direction. */
export function allLinks(topology) {
  const describe = (down) => (link) => {
    const load = down ? 0 : Math.max(link.load_ab ?? 0, link.load_ba ?? 0);
    const ends = [`${link.a}:${link.a_port}`, `${link.b}:${link.b_port}`].sort();
    const loss = down ? 0 : Math.max(link.loss_ab ?? 0, link.loss_ba ?? 0);
    return { ...link, id: JSON.stringify(ends), down, load, loss, used: link.capacity ? load / link.capacity : 0 };
  };
  const links = [...topology.down_links.map(describe(true)), ...topology.links.map(describe(false))];
  return [...new Map(links.map((link) => [link.id, link])).values()];
}

export const tableFill = (each) => each.fill ?? 0; // null where the switch has no known limit
export const level = (fraction) => (fraction >= 0.9 ? "full" : fraction >= 0.6 ? "high" : "low");

// A link that loses traffic is full, whatever its capacity is said to be. Discovery and ARP never quite stop, so a
// trickle counts as idle.
export function linkLevel(link) {
  if (link.down) return "down";
  if (link.loss > 0) return "full";
  return link.load < 20e3 ? "idle" : level(link.used);
}

export const percent = (fraction) => `${Math.round(100 * fraction)}%`;
export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

export function formatRate(rate) {
  if (rate === null || rate === undefined) return "–";
  const power = [12, 9, 6, 3].find((each) => rate >= 0.9995 * 10 ** each) ?? 0;
  const number = power ? Number((rate / 10 ** power).toPrecision(3)) : Math.round(rate);
  return `${number} ${["", "k", "M", "G", "T"][power / 3]}bit/s`;
}
