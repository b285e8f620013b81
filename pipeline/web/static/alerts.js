import { alertTable, ASSET } from "./alert-table.js";
import { get } from "./api.js";
import { h, show } from "./dom.js";
import { moment, whole } from "./format.js";
import { card, empty, flag, pager, small, table } from "./parts.js";

const SIZES = { firing: 25, pending: 10, resolved: 15 };
const NAME = { label: "Alert", kind: "wide", cell: (alert) => [flag(alert.severity, alert.name, true), small(alert.severity)] };
const PENDING = [
  ASSET,
  NAME,
  { label: "Now", kind: "wide", cell: (alert) => alert.text },
  { label: "Since", kind: "time", cell: (alert) => moment(alert.pending_since) },
];
const PAST = [
  ASSET,
  NAME,
  { label: "What happened", kind: "wide", cell: (alert) => [alert.text, small(`Then: ${alert.resolution}`)] },
  { label: "Fired", kind: "time", cell: (alert) => [moment(alert.fired), alert.acknowledged && small("Acknowledged")] },
  { label: "Resolved", kind: "time", cell: (alert) => moment(alert.resolved) },
];
const RULES = [
  { label: "Name", kind: "lead", cell: (rule) => rule.name },
  { label: "Classes", cell: (rule) => rule.classes.join(", ") || "–" },
  { label: "Severity", cell: (rule) => rule.severity },
  { label: "Fires when", kind: "wide", cell: (rule) => rule.text },
];

export function start(root, plant, redraw) {
  const offsets = { firing: 0, pending: 0, resolved: 0 };
  const openTable = alertTable(plant, redraw, { withAsset: true });

  async function draw() {
    const statuses = Object.keys(SIZES);
    const found = await Promise.all(statuses.map((status) => get("alerts", { status, limit: SIZES[status], offset: offsets[status] })));
    const [firing, pending, resolved] = found;
    const [openPages, pendingPages, pastPages] = statuses.map((status, k) =>
      pager(found[k].total, offsets[status], SIZES[status], (offset) => ((offsets[status] = offset), redraw())),
    );
    const id = (alert) => alert.id;
    show(
      root,
      h("section.card", h("h1", `Open alerts${firing.total ? `: ${whole(firing.total)}` : ""}`), firing.total ? openTable(firing.items) : empty("No alert is open."), openPages),
      pending.total > 0 && card("Waiting out their hold time", table(PENDING, pending.items), pendingPages),
      card("Past alerts", resolved.total ? table(PAST, resolved.items, id) : empty("None has been resolved yet."), pastPages),
      card("Rules", table(RULES, plant.rules), h("p.quiet", "Rules are set under [[alerts]] in the plant's settings file.")),
    );
  }

  return { title: "Alerts", draw };
}
