// The form that records an inspection, a failure or a replacement.

import { explain, post } from "./api.js";
import { h, show } from "./dom.js";
import { moment } from "./format.js";
import { options } from "./parts.js";

export function recordForm(asset, assetClass, plant) {
  const up = assetClass.states.filter((state) => !assetClass.down.includes(state));
  const sorts = {
    inspection: { label: "An inspection", kind: "inspection", asks: "State found", states: assetClass.states },
    failure: { label: "A failure", kind: "change", asks: "Failed state", states: assetClass.down },
    repair: { label: "A repair", kind: "change", asks: "State after it", states: up },
    replacement: { label: "A replacement or overhaul", kind: "new", asks: "State after it", states: [assetClass.first_state] },
    removal: { label: "A removal from service", kind: "removed", states: [] },
  };
  const [asks, state, outcome] = [h("span"), h("select", { name: "state" }), h("p", { role: "status" })];
  const stateField = h("label", asks, state);
  const what = h("select", { name: "what", onchange: adapt }, options(Object.entries(sorts).map(([key, sort]) => [key, sort.label])));
  const when = h("input", { type: "datetime-local", name: "time" });
  const button = h("button.primary", "Record");

  function adapt() {
    const sort = sorts[what.value];
    asks.textContent = sort.asks ?? "";
    stateField.hidden = !sort.states.length;
    // An inspection has no default, so that nobody records "good" by accident.
    state.required = sort.states.length > 1;
    state.replaceChildren(...options([...(state.required ? [["", "Choose"]] : []), ...sort.states.map((name) => [name, name])]));
  }

  async function submit(event) {
    event.preventDefault();
    const sort = sorts[what.value];
    button.disabled = true;
    try {
      const done = await post("events", { asset, kind: sort.kind, state: state.value || null, time: when.value || null });
      const said = `${sort.label.toLowerCase()} at ${moment(done.time)}`;
      show(outcome, done.added ? `Recorded ${said}. The forecast follows in a moment.` : `There already is ${said}.`);
      form.reset();
      adapt();
    } catch (error) {
      show(outcome, h("span.flag.critical", `■ ${explain(error)}`));
    }
    button.disabled = false;
  }

  const hint =
    plant.clock === "events"
      ? "Empty means the time of the plant's latest event. A later one moves the whole plant's clock."
      : "Empty means right now.";
  const form = h(
    "form.fields",
    { onsubmit: submit },
    h("label", h("span", "What happened"), what),
    stateField,
    h("label", h("span", `When (${plant.timezone})`), when, h("small", hint)),
    button,
    outcome,
  );
  adapt();
  return form;
}
