// The side panel while nothing is picked.

import { h, steady } from "../dom.js";
import { tableFill } from "../model.js";
import { count } from "../words.js";
import { drainList } from "./drain.js";
import { eventList } from "./events.js";
import { facts, heading, linkRow, note, pickRow, reservedRow, tableGauge } from "./parts.js";

const MOST_RANKED = 3;

function ranking(id, title, items, order, row) {
  const top = steady(id, items.toSorted(order), (item) => item.id ?? item.name).slice(0, MOST_RANKED);
  return top.length > 0 && [h("h3", title), h("div", { id, "data-key": id }, top.map(row))];
}

function defaultRoutes({ ecmp, balance }) {
  const routes = ecmp ? "all shortest paths" : "one shortest path";
  return balance ? `${routes}; heavy traffic is balanced` : routes;
}

export function overview({ network, journal }) {
  const { switches, links, routes } = network;
  if (!switches.length) return [heading("Network"), note("pending", "No switch has connected yet.")];
  const busier = (one, other) => other.loss - one.loss || other.used - one.used || other.load - one.load;
  const fuller = (one, other) => tableFill(other) - tableFill(one) || other.rules - one.rules;
  const switchRow = (each) => pickRow("switch", each.name, tableGauge(each, each.name));
  return [
    heading("Network"),
    facts([
      ["default routes", defaultRoutes(network)],
      [
        "tables hold",
        count(
          switches.reduce((sum, each) => sum + each.rules, 0),
          "rule",
        ),
      ],
    ]),
    drainList(network.drains),
    ranking(
      "busiest",
      "Busiest links",
      links.filter(({ down }) => !down),
      busier,
      linkRow,
    ),
    ranking(
      "booked",
      "Most reserved links",
      links.filter(({ booked }) => booked),
      (one, other) => other.booked - one.booked,
      reservedRow,
    ),
    ranking(
      "fullest",
      "Fullest tables",
      switches.filter(({ gone }) => !gone),
      fuller,
      switchRow,
    ),
    routes.length > 0 && [h("h3", "Behind routers"), facts(routes.map(({ prefix, gateway }) => [prefix, gateway]))],
    eventList(journal),
  ];
}
