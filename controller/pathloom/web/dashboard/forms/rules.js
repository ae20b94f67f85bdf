// The dialog that lists a switch's rules, groups and meters.

import { request, switchRoute } from "../api.js";
import { ask, byId, h, render } from "../dom.js";
import { count, spaced } from "../words.js";

const MOST_ROWS = 500;

/** Each has a noun, its columns, and the cells of each row. */
const sections = ({ rules, groups, meters }) => [
  [
    "rule",
    ["table", "priority", "match", "actions"],
    rules.map(({ table, stage, priority, match, actions }) => [
      `${table} ${stage}`,
      priority,
      spaced(match),
      spaced(actions),
    ]),
  ],
  [
    "group",
    ["group", "buckets, of which the first live one is taken"],
    groups.map(({ id, buckets }) => [
      id,
      buckets.map(({ watch, actions }) => `port ${watch}: ${spaced(actions)}`).join("\n"),
    ]),
  ],
  ["meter", ["meter", "rate"], meters.map(({ id, rate, unit }) => [id, `${rate} ${unit}`])],
];

function section([noun, columns, rows], words) {
  const found = rows.filter((cells) => words.every((word) => cells.join(" ").toLowerCase().includes(word)));
  const row = (tag, cells) =>
    h(
      "tr",
      cells.map((cell) => h(tag, cell)),
    );
  return [
    h("h3", found.length < rows.length && `${found.length} of `, count(rows.length, noun)),
    found.length > 0 &&
      h(
        "table",
        h("thead", row("th", columns)),
        h(
          "tbody",
          found.slice(0, MOST_ROWS).map((cells) => row("td", cells)),
        ),
      ),
    found.length > MOST_ROWS && h("p.muted", `These are the first ${MOST_ROWS}; narrow the filter.`),
  ];
}

export async function showRules(name) {
  const all = sections(await request("GET", `${switchRoute(name)}/rules`));
  const dialog = byId("rules");
  const filter = dialog.querySelector("input");
  const draw = () =>
    render(
      byId("entries"),
      all.map((each) => section(each, filter.value.toLowerCase().split(/\s+/))),
    );
  dialog.querySelector("h2").textContent = `Rules of ${name}`;
  Object.assign(filter, { value: "", oninput: draw });
  draw();
  await ask(dialog);
}
