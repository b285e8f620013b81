import { alertTable } from "./alert-table.js";
import { address, get } from "./api.js";
import { axis, line, plot } from "./charts.js";
import { h, show } from "./dom.js";
import { advised, interval, length, life, moment, percent, roughly, sureness, UNIT_WORDS, uptime } from "./format.js";
import { bars, card, empty, evidence, flag, query, signalFlag, small, table, tile } from "./parts.js";
import { recordForm } from "./record.js";
import { drawTimeline } from "./timeline.js";

const SIGNALS_AT_FIRST = 4;
const DRIVERS = 6;
const HORIZONS = [
  { label: "Horizon", kind: "lead", cell: (row) => `Next ${length(row.horizon, row.unit)}` },
  { label: "Reliability", kind: "figure", cell: (row) => [h("b", percent(row.reliability)), small(interval(row))] },
  { label: "Availability", kind: "figure", cell: (row) => percent(row.availability) },
  { label: "Time up", kind: "figure", cell: uptime },
];

/** With several ways of failing, each gets a column with its part of the risk. */
function causeColumns({ causes }) {
  const column = (cause) => ({ label: `Risk: ${cause}`, kind: "figure", cell: (row) => percent(row.causes[cause]) });
  return Object.keys(causes).length > 1 ? Object.keys(causes).map(column) : [];
}

function summary(row, down) {
  const age = (new Date(row.time) - new Date(row.last_seen)) / 1000;
  const isDown = down.includes(row.state);
  const [median, range] = life(row);
  return [
    tile("State", row.state, sureness(row), isDown),
    !isDown && tile(`Reliability for ${length(row.horizon, row.unit)}`, percent(row.reliability), interval(row) ? `90% interval: ${interval(row)}` : "The chance of no failure"),
    !isDown && tile("Life left", median, range && `9 in 10 cases: ${range}`),
    row.replace_at && tile("Replace", advised(row, "replace_at"), "At the lowest cost, unless new data move it"),
    row.inspect_at && tile("Inspect", advised(row, "inspect_at"), "From then on its state is in doubt"),
    row.duty < 0.995 && tile("Runs", `${Math.round(100 * row.duty)}% of the time`, "The forecast takes this to go on"),
    tile("Last data", age < 1 ? "just now" : `${roughly(age)} ago`, `${row.stale ? "Stale since " : ""}${moment(row.last_seen)}`, row.stale && !isDown),
  ];
}

function drivers(parts) {
  const rows = Object.entries(parts).sort((a, b) => b[1] - a[1]);
  const total = rows.reduce((sum, [, part]) => sum + part, 0);
  return card(
    "What drives the forecast",
    h("p.quiet", `Its health index is ${total.toFixed(2)}, where a new asset has 0 and one that fails about 1. These signals add most to it.`),
    bars(rows.slice(0, DRIVERS).filter(([, part]) => part > 0), (part) => `+${part.toFixed(2)}`),
  );
}

function drawAhead(element, { ahead, reliability, availability }, unit) {
  // A curve may touch the top of the chart, but its label never says 100%.
  const curve = (y, name, tone, dash) =>
    line(ahead, y, name, tone, { text: y.map((p) => percent(Math.min(p, 0.9999))), hovertemplate: "%{text}", line: { dash } });
  const floor = Math.max(0, Math.min(0.9, 1 - 1.15 * (1 - reliability.at(-1))));
  return plot(element, 17, [curve(reliability, "Reliability", "accent"), curve(availability, "Availability", "quiet", "dash")], {
    xaxis: axis({ title: { text: `${UNIT_WORDS[unit]}s ahead` }, hoverformat: ".3~r", fixedrange: true }),
    yaxis: axis({ tickformat: ".0%", range: [floor - 0.02 * (1 - floor), 1 + 0.02 * (1 - floor)], fixedrange: true }),
  });
}

export function start(root, plant, redraw) {
  const { name = "" } = query();
  if (!name) {
    location.replace("./");
    return { title: "Fleet", draw: async () => {} };
  }
  const view = { whole: false, allSignals: false };
  const toggle = (key, label) =>
    h("button", { "aria-pressed": String(view[key]), onclick: () => ((view[key] = !view[key]), redraw()) }, label);
  const [head, tiles, open, horizons, ahead] = [h("div.head"), h("div.tiles"), h("div"), h("div"), h("div")];
  const [controls, past, nothing] = [h("div.bar"), h("div"), h("div")];
  const [forecast, record] = [card("Ahead", ahead, horizons), card("Record what happened")];
  const driving = h("div");
  const history = h("section.card", controls, past, nothing);
  root.append(head, tiles, open, h("div.columns", forecast, record), driving, history);
  const alertsOf = alertTable(plant, redraw, { withAsset: false });

  async function draw() {
    const [asset, timeline, alerts] = await Promise.all([
      get("asset", { name }),
      get("asset/timeline", { name, whole: view.whole }),
      get("alerts", { asset: name }),
    ]);
    const assetClass = plant.classes.find((c) => c.name === asset.class);
    const [row] = asset.forecasts;
    show(
      head,
      h("h1.name", asset.asset),
      h("p.why", asset.why),
      h("p.quiet", h("a", { href: address("model", { class: asset.class }) }, `The model of ${asset.class}`), row && [" · ", evidence(row, assetClass)]),
      row?.flags.length > 0 && h("p", row.flags.map((found) => [signalFlag(found, true), " "])),
      row?.stale && !assetClass.down.includes(row.state) && flag("warning", "Its data have stopped. The forecast assumes that it has kept running."),
    );
    show(tiles, row && summary(row, assetClass.down));
    show(open, alerts.total > 0 && card("Open alerts", alertsOf(alerts.items)));
    show(driving, row?.drivers && Object.keys(asset.drivers).length > 0 && drivers(asset.drivers));
    show(horizons, row && table([...HORIZONS, ...causeColumns(row)], asset.forecasts));
    if (record.childElementCount === 1) record.append(recordForm(asset.asset, assetClass, plant));
    const signals = timeline.readings;
    show(
      controls,
      h("h2", "History"),
      signals.length > SIGNALS_AT_FIRST && toggle("allSignals", `All ${signals.length} signals`),
      (view.whole || !timeline.whole) && toggle("whole", "Whole record"),
      timeline.since && [
        h("a", { href: address("api/v1/history/states", { asset: name, format: "csv" }) }, "Events as CSV"),
        signals.length > 0 && h("a", { href: address("api/v1/history/readings", { asset: name, format: "csv" }) }, "Readings as CSV"),
      ],
    );
    const key = "◇ inspection, ● change, ★ new, ✖ down, □ removed, ▲ alert fired, ▽ resolved";
    show(nothing, timeline.since ? small(`${key}. Times are in ${plant.timezone}.`) : empty("Nothing is stored for it yet."));
    forecast.hidden = !row;
    past.hidden = !timeline.since;
    if (row) await drawAhead(ahead, asset.curves, row.unit);
    if (timeline.since) await drawTimeline(past, timeline, view.allSignals ? signals : signals.slice(0, SIGNALS_AT_FIRST), assetClass.down);
  }

  return { title: name, draw };
}
