// What the map and the panels both work out from the API's answers.

// Of an intent's fields, these are the controller's; the rest are the user's.
const REPORTED = ["name", "state", "reason", "granted", "measured", "delivered", "loss", "paths", "replies", "origin"];

export const PATH_COLOURS = 5;

export const ownFields = (intent) =>
  Object.fromEntries(Object.entries(intent).filter(([field]) => !REPORTED.includes(field)));

/** `name` is that of an input, such as "rate" or "match.vlan". */
export const fieldOf = (intent, name) => name.split(".").reduce((holder, field) => holder?.[field], intent);

/** The topology with one list of switches and one of links, whether they work or not. Gone switches have `gone` set. */
export function describeNetwork(topology) {
  const gone = topology.gone_switches.map((each) => ({ ...each, gone: true, connected: false, rules: 0, fill: null }));
  const fallen = [...gone.flatMap((each) => each.links), ...topology.down_links];
  const links = [...fallen.map(describeLink(true)), ...topology.links.map(describeLink(false))];
  return {
    ...topology,
    switches: [...topology.switches, ...gone],
    links: [...new Map(links.map((link) => [link.id, link])).values()],
    hosts: topology.hosts.map(describeHost),
    drains: Object.values(topology.drained),
  };
}

/** Its `id` survives a failure. `load`, `loss` and the shares `used` and `booked` are those of its worse direction. */
const describeLink = (down) => (link) => {
  const worse = (figure) => (down ? 0 : Math.max(link[`${figure}_ab`] ?? 0, link[`${figure}_ba`] ?? 0));
  const share = (rate) => (link.capacity ? rate / link.capacity : 0);
  const id = JSON.stringify([`${link.a}:${link.a_port}`, `${link.b}:${link.b_port}`].sort());
  const [load, loss] = [worse("load"), worse("loss")];
  return { ...link, id, down, load, loss, used: share(load), booked: share(worse("reserved")) };
};

/** Its `addresses` are those of all its VLANs too. */
function describeHost({ addresses: untagged, vlans = {}, ...host }) {
  return { ...host, untagged, vlans, addresses: [...new Set([...untagged, ...Object.values(vlans).flat()])] };
}

/** The drain of the switch, or of the links between the two switches, that `names` has. */
export const drainOf = (drains, ...names) =>
  drains.find(({ switches }) => switches.length === names.length && names.every((name) => switches.includes(name)));

/** The link's own drain, or that of one of its switches. */
export const anyDrainOf = (drains, { a, b }) => drainOf(drains, a, b) ?? drainOf(drains, a) ?? drainOf(drains, b);

/** An intent's paths, and then those of its replies, which have `reply` set. */
export const allPaths = ({ paths, replies }) => [
  ...paths,
  ...(replies?.paths ?? []).map((path) => ({ ...path, reply: true })),
];

/** Its most telling address, or else its MAC address. */
export const hostName = (host) =>
  host.addresses.find((address) => !/^(fe80:|169\.254\.)/.test(address)) ?? host.addresses[0] ?? host.mac;

/** Undefined for an address that the host uses with no tag. */
export const vlanOf = ({ untagged, vlans }, address) =>
  untagged.includes(address) ? undefined : Object.keys(vlans).find((vlan) => vlans[vlan].includes(address));

export const tableFill = (each) => each.fill ?? 0; // null where the switch has no known limit
export const level = (fraction) => (fraction >= 0.9 ? "full" : fraction >= 0.6 ? "high" : "low");

// A link that loses traffic is full, whatever its capacity is said to be. Discovery and ARP never quite stop, so a
// trickle counts as idle.
export function linkLevel(link) {
  if (link.down) return "down";
  if (link.loss > 0) return "full";
  return link.load < 20e3 ? "idle" : level(link.used);
}
