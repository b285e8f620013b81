// Open alerts, with their buttons.

import { explain, post } from "./api.js";
import { h, show } from "./dom.js";
import { moment } from "./format.js";
import { assetLink, flag, options, small, table } from "./parts.js";

const SHELVES = [["1h", "1 hour"], ["8h", "8 hours"], ["1d", "1 day"], ["7d", "7 days"], ["", "Until a set time"]];

export const ASSET = { label: "Asset", kind: "lead", cell: (alert) => (alert.asset === null ? (alert.class ?? "The plant") : assetLink(alert.asset)) };

function askForShelf(alert, plant, redraw) {
  const until = h("input", { type: "datetime-local" });
  const untilField = h("label", { hidden: true }, h("span", `Until (${plant.timezone})`), until);
  const span = h("select", { onchange: () => (untilField.hidden = !(until.required = !span.value)) }, options(SHELVES, "8h"));
  const outcome = h("p", { role: "status" });

  async function submit(event) {
    event.preventDefault();
    try {
      await post(`alerts/${alert.id}/shelve`, span.value ? { for: span.value } : { until: until.value });
      dialog.close();
      redraw();
    } catch (error) {
      show(outcome, flag("critical", explain(error)));
    }
  }

  const dialog = h(
    "dialog.card",
    h(
      "form.fields",
      { onsubmit: submit },
      h("h2.name", `Shelve “${alert.name}”${alert.asset === null ? "" : ` for ${alert.asset}`}`),
      h("p.quiet", "Meanwhile nobody is told if it fires again."),
      h("label", h("span", "For how long"), span),
      untilField,
      h("div.actions", h("button.primary", "Shelve"), h("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
      outcome,
    ),
  );
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}

export function alertTable(plant, redraw, { withAsset }) {
  const act = (alert, action) => () => post(`alerts/${alert.id}/${action}`).then(redraw, (error) => (window.alert(explain(error)), redraw()));
  const columns = [
    ...(withAsset ? [ASSET] : []),
    {
      label: "Alert",
      kind: "wide",
      cell: (alert) => [flag(alert.severity, alert.name, Boolean(alert.acknowledged || alert.shelved_until)), small(alert.severity)],
    },
    { label: "Now", kind: "wide", cell: (alert) => alert.text },
    {
      label: "Fired",
      kind: "time",
      cell: (alert) => [
        alert.fired ? moment(alert.fired) : "Not at present",
        alert.acknowledged && small(`Acknowledged ${moment(alert.acknowledged)}`),
        alert.shelved_until && small(`Shelved until ${moment(alert.shelved_until)}`),
      ],
    },
    {
      label: "",
      kind: "wide",
      cell: (alert) =>
        h(
          "div.actions",
          alert.fired && !alert.acknowledged && h("button", { onclick: act(alert, "acknowledge") }, "Acknowledge"),
          alert.shelved_until
            ? h("button", { onclick: act(alert, "unshelve") }, "Unshelve")
            : h("button", { onclick: () => askForShelf(alert, plant, redraw) }, "Shelve…"),
        ),
    },
  ];
  return (alerts) => table(columns, alerts, (alert) => alert.id);
}
