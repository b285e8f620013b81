import { address, get } from "./api.js";
import { h, show } from "./dom.js";
import { moment, number, roughly, whole } from "./format.js";
import { assetLink, card, empty, flag, pager, small, table, tile } from "./parts.js";

const REJECTIONS = 10;
const LISTED_AT_FIRST = 10;
const LAST_SEEN = { label: "Last event", kind: "time", cell: (row) => moment(row.last_seen) };
const SILENT = [
  { label: "Asset", kind: "lead", cell: (row) => [assetLink(row.asset), small(row.class)] },
  { label: "Silent for", kind: "figure", cell: (row) => roughly(row.data_age_seconds) },
  LAST_SEEN,
];
const UNKNOWN = [
  { label: "Asset", kind: "lead", cell: (row) => h("span.name", row.asset) },
  { label: "Events", kind: "figure", cell: (row) => whole(row.events) },
  LAST_SEEN,
];
const REJECTED = [
  { label: "When", kind: "time", cell: (row) => moment(row.time) },
  { label: "From", cell: (row) => h("span.name", row.source) },
  { label: "Reason", kind: "wide", cell: (row) => h("span.name", row.reason) },
  { label: "What came", kind: "wide", cell: (row) => h("code", row.payload.slice(0, 200), row.payload.length > 200 && "…") },
];
const SOURCES = [
  { label: "Source", kind: "lead", cell: (row) => h("span.name", row.name) },
  { label: "Messages", kind: "figure", cell: (row) => whole(row.messages) },
  { label: "Events", kind: "figure", cell: (row) => (row.messages && !row.events ? flag("warning", "0") : whole(row.events)) },
  { label: "Rejected", kind: "figure", cell: (row) => whole(row.rejected) },
  { label: "Left out", kind: "wide", cell: (row) => Object.entries(row.left_out).map(([why, count]) => `${why}: ${whole(count)}`).join("; ") || "Nothing" },
];
const LOSSES = [
  { label: "Noticed", kind: "time", cell: (row) => moment(row.time) },
  { label: "Why", kind: "wide", cell: (row) => flag("warning", row.text) },
];
const RECEIVERS = [
  { label: "Receiver", kind: "lead", cell: (row) => row.label },
  { label: "State", kind: "wide", cell: (row) => (row.problem ? flag("warning", `${row.problem}. Trying again.`) : "Nothing has failed") },
  { label: "Notices waiting", kind: "figure", cell: (row) => whole(row.waiting) },
];

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function firstMessage(plant, broker) {
  const [{ assets, first_state, indicators }] = plant.classes;
  const asset = assets[0].replace(/^\*$/, "machine-*").replace(/\[(.).*?\]/g, "$1").replace(/[*?]/g, "1");
  const publish = (payload) =>
    `mosquitto_pub -h ${quoted(broker.host)} -p ${broker.port} -q 1 -t ${quoted(`wearline/in/${asset}`)} -m ${quoted(JSON.stringify(payload))}`;
  return card(
    "Send the first message",
    broker
      ? [
          h("p", "Nothing has arrived yet. Tell wearline that an asset is new:"),
          h("pre", publish({ state: first_state, kind: "new" })),
          indicators.length > 0 && [h("p", "Then send it a reading:"), h("pre", publish({ values: { [indicators[0]]: 3.1 } }))],
        ]
      : [
          h("p", "Nothing has arrived yet, and no broker is set. Add one to the settings and restart:"),
          h("pre", '[mqtt]\nurl = "mqtt://127.0.0.1:1883"'),
          h("p", `Then publish this to wearline/in/${asset}:`),
          h("pre", JSON.stringify({ state: first_state, kind: "new" })),
        ],
    broker && [h("p", "To see what your gateways send, and how to read it:"), h("pre", `wearline listen ${quoted(`${plant.name}.toml`)}`)],
    h("p", "Or add history from a file with the columns time, asset and state:"),
    h("pre", `wearline import ${quoted(`${plant.name}.toml`)} history.csv`),
  );
}

function sparkline(rates) {
  if (rates.length < 2) return null;
  const top = Math.max(...rates) || 1;
  const d = rates.map((rate, k) => `${k ? "L" : "M"}${(100 * k) / (rates.length - 1)} ${(19 - (18 * rate) / top).toFixed(1)}`).join("");
  return h("svg.spark", { viewBox: "0 0 100 20", preserveAspectRatio: "none", role: "img", "aria-label": "The rate in the last minutes" }, h("path", { d }));
}

function tiles(data, plant) {
  const { broker, lag_seconds: lag } = data;
  const rate = tile("Messages a second", number(Number(data.messages_a_second.toFixed(2))), `${whole(data.messages)} since the start`);
  show(rate, [...rate.childNodes], sparkline(data.recent_rates));
  const lagNote = plant.clock === "events" ? "From event to arrival. It is long where the past is replayed." : "From event to arrival";
  return [
    broker
      ? tile("Broker", broker.subscribed ? "Connected" : "Away", `${broker.host}:${broker.port}${broker.problem && `: ${broker.problem}`}`, !broker.subscribed)
      : tile("Broker", "None", "It runs on imported history."),
    rate,
    tile("Lag", lag === null ? "–" : Math.abs(lag) < 1 ? "under 1 s" : `${roughly(Math.abs(lag))}${lag < 0 ? " early" : ""}`, lagNote),
    tile("Forecasts", `Every ${plant.every_seconds < 1 ? `${plant.every_seconds} s` : roughly(plant.every_seconds)}`, `The last took ${data.tick_seconds.toFixed(1)} s.`),
  ];
}

export function start(root, plant, redraw) {
  let offset = 0;
  const opened = new Set();

  function listing(title, found, columns, none, advice) {
    const rows = opened.has(title) ? found.items : found.items.slice(0, LISTED_AT_FIRST);
    const more = h("button", { onclick: () => (opened.add(title), redraw()) }, `Show ${found.items.length < found.total ? "more" : "all"}`);
    const rest = rows.length < found.items.length ? h("div.pager", more) : small(rows.length < found.total && `And ${whole(found.total - rows.length)} more.`);
    return card(found.total ? `${title}: ${whole(found.total)}` : title, found.total ? [h("p.quiet", advice), table(columns, rows), rest] : empty(none));
  }

  async function draw() {
    const [data, rejected] = await Promise.all([get("data"), get("history/rejected", { newest_first: true, limit: REJECTIONS, offset })]);
    const download = h("a", { href: address("api/v1/history/rejected", { format: "csv" }) }, "All as CSV");
    show(
      root,
      h("h1.unseen", "Data"),
      h("div.tiles", tiles(data, plant)),
      data.losses.length > 0 && card("Messages may be lost", table(LOSSES, data.losses)),
      data.empty && firstMessage(plant, data.broker),
      data.notes.length > 0 && card("To check", data.notes.map((note) => h("p", flag("warning", note)))),
      data.sources.length > 0 && card("Sources, since the start", table(SOURCES, data.sources)),
      h(
        "div.grid",
        listing("Silent assets", data.silent, SILENT, "No asset has gone silent.", "Their expected data have stopped, so their forecasts are stale."),
        listing("Unknown assets", data.unknown, UNKNOWN, "Every asset belongs to a class.", "Their events are stored. Add them to the assets of a class to get forecasts."),
      ),
      h(
        "section.card",
        h("div.bar", h("h2", `Rejections${rejected.total ? `: ${whole(rejected.total)}` : ""}`), rejected.total > 0 && download),
        rejected.total ? table(REJECTED, rejected.items) : empty("Nothing has been rejected."),
        pager(rejected.total, offset, REJECTIONS, (next) => ((offset = next), redraw())),
      ),
      data.receivers.length > 0 && card("Delivery of alerts", table(RECEIVERS, data.receivers)),
    );
  }

  return { title: "Data", draw, restless: true };
}
