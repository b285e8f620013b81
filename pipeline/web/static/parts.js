// Pieces that several pages use.

import { address } from "./api.js";
import { h } from "./dom.js";
import { counted, moment, whole } from "./format.js";

const MARKS = { critical: "■", warning: "▲", info: "●" };

export const query = () => Object.fromEntries(new URLSearchParams(location.search));
export const remember = (choices) => history.replaceState(null, "", address(location.pathname, choices));
export const assetLink = (name) => h("a.name", { href: address("asset", { name }) }, name);
export const small = (text) => text && h("small", text);
export const empty = (...text) => h("p.empty", text);
export const card = (title, ...content) => h("section.card", h("h2", title), content);

/** Shape and words carry the severity as well as the colour does. */
export const flag = (severity, text, handled = false) =>
  h(`span.flag.${handled ? "handled" : severity}`, { title: severity }, `${MARKS[severity]} ${text}`);

export const tile = (label, figure, note, trouble = false) =>
  h("div.tile", { class: trouble && "trouble" }, h("span", label), h("strong", trouble && "▲ ", figure), small(note));

export const evidence = (found, assetClass) =>
  found.rests_on === "its trend"
    ? `Rests on its own trend, with ${counted(found.failures_seen, "failure")} seen in its class`
    : !assetClass.learn
      ? "Its parameters are given in the settings"
      : found.mostly_prior
        ? flag("warning", `Rests mostly on ${found.rests_on}: ${counted(found.failures_seen, "failure")} seen`)
        : `Learned from ${counted(found.failures_seen, "failure")}`;

const FINDINGS = { abnormal: "abnormal", over_limit: "past its limit", stuck: "sensor stuck", stepped: "sensor jumped" };

/** What a check has found in one signal. */
export const signalFlag = ({ signal, kind, since }, dated = false) =>
  flag(kind === "over_limit" ? "critical" : "warning", `${signal}: ${FINDINGS[kind]}${dated ? ` since ${moment(since)}` : ""}`);

export const options = (pairs, chosen) =>
  pairs.map(([value, text]) => h("option", { value, selected: String(value) === String(chosen ?? "") }, text));

/** A column has a `label` and a `cell` function, and may have a `kind` and a `head`. On a phone, rows become cards. */
export function table(columns, rows, key = () => null) {
  const cells = (row) => columns.map((c) => h("td", { class: c.kind, "data-label": c.label }, c.cell(row)));
  return h(
    "table",
    h("thead", h("tr", columns.map((c) => c.head ?? h("th", { class: c.kind, scope: "col" }, c.label)))),
    h("tbody", rows.map((row) => h("tr", { "data-key": key(row) }, cells(row)))),
  );
}

/** Pairs of name and size, the largest first. */
export const bars = (pairs, text) =>
  h(
    "div.bars",
    pairs.map(([name, size]) => [h("span.name", name), h("i", { style: `width: ${(100 * size) / pairs[0][1]}%` }), h("span", text(size))]),
  );

export function pager(total, offset, size, go) {
  if (total <= size && !offset) return null;
  const last = Math.min(offset + size, total);
  return h(
    "div.pager",
    h("button", { disabled: !offset, onclick: () => go(Math.max(offset - size, 0)) }, "Previous"),
    h("span.quiet", `${whole(Math.min(offset + 1, last))}–${whole(last)} of ${whole(total)}`),
    h("button", { disabled: last >= total, onclick: () => go(offset + size) }, "Next"),
  );
}
