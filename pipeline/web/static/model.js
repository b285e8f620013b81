import { address, get } from "./api.js";
import { axis, band, colour, line, plain, plot } from "./charts.js";
import { diagram } from "./diagram.js";
import { h, show } from "./dom.js";
import { counted, length, local, moment, number, UNIT_WORDS, whole } from "./format.js";
import { bars, card, empty, flag, query, small, table, tile } from "./parts.js";

const label = (move) => `${move.from} → ${move.to}`;
const range = (interval) => interval && `${number(interval[0])} to ${number(interval[1])}`;

const moveColumns = (unit) => [
  { label: "Move", kind: "lead", cell: (move) => [label(move), small(move.renews && "starts a new life")] },
  { label: "Law", cell: (move) => [move.stages ? `${move.stages.length} stages` : move.law, small(move.clock === "age" && "by age")] },
  { label: `Scale, ${unit}`, kind: "figure", cell: (move) => [number(move.scale), small(range(move.scale_interval))] },
  { label: "Shape", kind: "figure", cell: (move) => [number(move.shape), small(range(move.shape_interval))] },
  { label: "Times seen", kind: "figure", cell: (move) => number(Math.round(10 * move.count) / 10) },
];

function evidence(model, { learn }) {
  const { extent } = model;
  const guessed = learn && model.mostly_prior;
  return [
    tile("Failures seen", whole(model.failures_seen), guessed && "The model rests mostly on the prior. Do not stop a machine on it alone.", guessed),
    extent && tile("Assets in service", whole(extent.assets), `Records since ${moment(extent.since).slice(0, 10)}`),
    extent && tile("State events", whole(extent.state_events), `and ${counted(extent.readings, "reading")}`),
    !learn && tile("Learning", "Off", "The parameters are those of the settings."),
    learn && learning(model),
  ];
}

function learning({ settled, converged }) {
  if (settled) return tile("Learning", "Settled", "It is the best fit to all events.");
  if (converged) return tile("Learning", "Following", "It is updated as events arrive.");
  return tile("Learning", "Not settled", "The data leave some of its laws open. See the notes.", true);
}

function wear({ stages, pace, health_index: index, validation }) {
  if (stages === 1 && !pace && !index) return null;
  const shares = Object.entries(index?.signals ?? {}).filter(([, share]) => share >= 0.01);
  return card(
    "Wear",
    h(
      "p",
      stages > 1 && `A life passes through ${stages} hidden stages. `,
      pace > 0 && `Each has a pace of its own, which varies by about ${Math.round(100 * pace)}%. `,
      index && `Signals are taken against ${index.baseline ? "each life's own start" : "the level of the class when new"}.`,
    ),
    validation && h("p.quiet", `The stages were chosen by a Brier score of ${number(validation.brier)}, against ${number(validation.brier_by_age)} by age alone. Lower is better.`),
    shares.length > 0 && [small("Each signal's share of the health index"), bars(shares.slice(0, 8), (share) => `${Math.round(100 * share)}%`)],
  );
}

function lifeModels({ models, held_out: held }) {
  if (models.length < 2) return null;
  const weight = (share) => (share === undefined ? "" : `${Math.round(100 * share)}%`);
  const columns = [
    { label: "Model", kind: "lead", cell: (model) => [model.name, small(model.text)] },
    { label: "Weight", kind: "figure", cell: (model) => weight(model.weight) },
    { label: "Weight when worn", kind: "figure", cell: (model) => weight(model.weight_when_worn) },
    { label: "Held-out Brier score", kind: "figure", cell: (model) => number(model.brier) },
  ];
  if (models.some((model) => model.running_brier !== null)) {
    columns.push({ label: "Live Brier score", kind: "figure", cell: (model) => number(model.running_brier) });
  }
  const remark = held
    ? `Each model was scored on assets that it had not learned from, with ${counted(held.failures, "failure")}. Lower is better. The weights were fitted on those same forecasts, so the blend's score flatters it.`
    : "There is no held-out score yet: that takes a class that learns, and failures of three assets. The weights are defaults.";
  const rows = held ? [...models, { name: "their blend", brier: held.brier }] : models;
  return card("Life models", table(columns, rows), small(`An asset counts as worn when its trend heads for a level. ${remark}`));
}

function grades({ misclassification: matrix, inspections }, { states }) {
  if (!matrix) return null;
  const given = states.filter((grade) => Object.values(matrix).some((row) => Object.hasOwn(row, grade)));
  const chance = (row, grade) => (Object.hasOwn(row, grade) ? `${(100 * row[grade]).toFixed(1)}%` : "–");
  const columns = [
    { label: "True state", kind: "lead", cell: (state) => state },
    ...given.map((grade) => ({ label: `Graded ${grade}`, kind: "figure", cell: (state) => chance(matrix[state], grade) })),
    { label: "Inspections", kind: "figure", cell: (state) => whole(inspections[state]) },
  ];
  const rows = states.filter((state) => Object.hasOwn(matrix, state));
  return card("Wrong grades", table(columns, rows), small("In each true state, the chance of each grade at an inspection. Other states are always graded rightly."));
}

function advice({ advice: found, unit }) {
  if (!found) return null;
  const limit = found.rate_limit;
  const rules = [
    ["Advised", limit === null ? "Run to failure: replacing earlier saves nothing" : `Replace when the failure rate reaches ${number(100 * limit)}% per ${UNIT_WORDS[unit]}`, found.cost],
    ["Best fixed age", found.best_age === null ? "None beats running to failure" : `Replace at ${length(found.best_age, unit)}`, found.best_age_cost],
    ["Run to failure", "Never replace before a failure", found.run_to_failure_cost],
  ];
  const columns = [
    { label: "Rule", kind: "lead", cell: (rule) => rule[0] },
    { label: "", kind: "wide", cell: (rule) => rule[1] },
    { label: `Cost per ${UNIT_WORDS[unit]}`, kind: "figure", cell: (rule) => number(rule[2]) },
  ];
  return card("Replacement", table(columns, rules), small("For one asset in the long run, by simulating the model. Times are operating time."));
}

function drawFit(element, move, unit) {
  const { times, observed, fitted } = move.fit;
  const traces = [
    line(times, fitted, "The law", "accent", { opacity: 0.45, line: { width: 5 } }),
    ...(observed.length ? [line(times, observed, "Nonparametric", "ink", { line: { shape: "hv", width: 1 } })] : []),
  ];
  const clock = move.clock === "age" ? "of age" : `in ${plain(move.from)}`;
  return plot(element, 14, traces, {
    showlegend: true,
    xaxis: axis({ title: { text: `${UNIT_WORDS[unit]}s ${clock}` }, hoverformat: ".3~r" }),
    yaxis: axis({ tickformat: ".3~p", rangemode: "tozero", fixedrange: true }),
  });
}

function drawHistory(element, move, unit) {
  // A scale or shape of another law means something else.
  const entries = move.history.slice(move.history.findLastIndex((entry) => entry.law !== move.law) + 1);
  const x = entries.map((entry) => local(entry.time));
  const names = ["scale", "shape"].filter((name) => move[name] !== null);
  const layout = { showlegend: false, xaxis: axis({ type: "date", anchor: `y${names.length > 1 ? 2 : ""}`, nticks: 4, tickangle: 0 }) };
  const traces = names.flatMap((name, k) => {
    const [yaxis, y] = [`y${k ? 2 : ""}`, entries.map((entry) => entry[name])];
    const [low, high] = [0, 1].map((end) => entries.map((entry) => entry[`${name}_interval`]?.[end] ?? null));
    // The first intervals are wide enough to flatten all that follows.
    const recent = [...y.slice(y.length >> 2), ...low.slice(y.length >> 1), ...high.slice(y.length >> 1)].filter(Boolean);
    const [least, most] = [Math.min(...recent), Math.min(Math.max(...recent), 20 * move[name])];
    const margin = 0.25 * (most - least) || 0.1 * most;
    layout[`yaxis${k ? 2 : ""}`] = axis({
      title: { text: name === "scale" ? `scale, ${unit}` : name },
      domain: names.length > 1 ? [[0.54, 1], [0, 0.46]][k] : [0, 1],
      range: [Math.max(least - margin, 0), most + margin],
      nticks: 4,
    });
    const text = y.map((value, n) => `${number(value)} (${number(low[n])} to ${number(high[n])})`);
    const bars = { array: high.map((end, n) => end && end - y[n]), arrayminus: low.map((end, n) => end && y[n] - end), thickness: 1 };
    const few = x.length < 4 ? { mode: "lines+markers", error_y: bars } : {};
    return [...band(x, low, high, { yaxis }), line(x, y, name, "accent", { yaxis, text, hovertemplate: "%{text}", ...few })];
  });
  if (x.length === 1) Object.assign(layout.xaxis, { tickvals: x, tickformat: "%Y-%m-%d %H:%M" });
  element.hidden = !(names.length && x.length);
  return element.hidden || plot(element, 14, traces, layout);
}

function drawBands(element, { edges, matrix, observations, stages }, assetClass) {
  const short = (edge) => String(Number(edge.toPrecision(5)));
  const above = (edge, k) => (k + 1 < edges.length ? `${short(edge)} to ${short(edges[k + 1])}` : `from ${short(edge)}`);
  const bands = edges.length ? [`under ${short(edges[0])}`, ...edges.map(above)] : ["any"];
  const seen = (state) => (observations ? ` (${observations[state] < 0.5 ? "prior" : whole(observations[state])})` : "");
  const states = stages ? stages.map((_, k) => `stage ${k + 1}`) : assetClass.states;
  const z = stages ?? states.map((state) => matrix[state]);
  const labelled = element.clientWidth / bands.length > 44;
  const trace = {
    type: "heatmap",
    z,
    zmin: 0,
    zmax: Math.max(...z.flat()),
    colorscale: [[0, colour("page")], [1, colour("accent")]],
    showscale: !labelled,
    colorbar: { thickness: 8, outlinewidth: 0, tickformat: ".0%" },
    xgap: 2,
    ygap: 2,
    texttemplate: labelled ? "%{z:.0%}" : "",
    hovertemplate: "%{z:.1%}<extra></extra>",
  };
  const named = (names) => ({ tickvals: names.map((_, k) => k), ticktext: names.map(plain), showgrid: false, fixedrange: true });
  const folded = (name) => (labelled && element.clientWidth / bands.length < 130 ? name.replace(" ", "<br>") : name);
  const some = edges.map((_, k) => k).filter((k) => k % 6 === 0);
  const sparse = { ...named([]), tickvals: some.map((k) => k + 0.5), ticktext: some.map((k) => edges[k].toPrecision(2)) };
  return plot(element, 3.5 + (states.length > 6 ? 1.2 : 2.2) * states.length, [trace], {
    hovermode: "closest",
    xaxis: axis(bands.length > 12 ? sparse : { ...named(bands), ticktext: bands.map(folded), tickangle: labelled ? 0 : -90 }),
    yaxis: axis({ ...named(states.map((state) => state + seen(state))), autorange: "reversed", ticksuffix: " " }),
  });
}

export function start(root, plant) {
  const assetClass = plant.classes.find((c) => c.name === query().class) ?? plant.classes[0];
  const tab = (c) => h("a.button", { href: address("model", { class: c.name }), "aria-current": c === assetClass && "page" }, c.name);
  const [top, moves, signals] = [h("div.stack"), h("div.grid"), h("div.grid")];
  root.append(h("div.bar", h("h1.name", `The model of ${assetClass.name}`), plant.classes.length > 1 && plant.classes.map(tab)), top, signals, moves);
  const panels = new Map();

  /** Charts keep their elements from one update to the next. */
  function panel(parent, title, ...captions) {
    if (!panels.has(title)) {
      const charts = captions.map(() => h("div"));
      parent.append(card(title, h("div.pair", charts.map((chart, k) => h("figure", h("figcaption", captions[k]), chart)))));
      panels.set(title, charts);
    }
    return panels.get(title);
  }

  async function draw() {
    const model = await get("model", { class: assetClass.name });
    if (!model) return show(top, empty("This class has no model yet."));
    show(
      top,
      h("div.tiles", evidence(model, assetClass)),
      model.notes.length > 0 && card("To check", model.notes.map((note) => h("p", flag("warning", note)))),
      lifeModels(model),
      (wear(model) || model.advice) && h("div.grid", wear(model), advice(model)),
      h(
        "div.columns.reversed",
        card("States", diagram(assetClass, model.transitions), small("Each arrow has p̂: the share of the finished stays in its state that ended this way.")),
        card("Laws", table(moveColumns(model.unit), model.transitions), small("Ranges are 95% intervals. A move that nobody reported is counted by its probability.")),
      ),
      grades(model, assetClass),
    );
    // All panels are laid out first, since each one that is added may narrow the others.
    const fitCaption = "The chance of having made this move, if no other came first";
    const laws = model.transitions.map((move) => [move, panel(moves, label(move), fitCaption, "The estimates over time, with 95% intervals")]);
    const bands = Object.entries(model.indicators).map(([name, found]) => [found, panel(signals, `Readings of ${name}`, "B: in each state, the chance of each band. In brackets, the observations behind it.")]);
    for (const [found, [chart]] of bands) await drawBands(chart, found, assetClass);
    for (const [move, [fit, history]] of laws) {
      if (move.fit) await drawFit(fit, move, model.unit);
      await drawHistory(history, move, model.unit);
      // Many moves take a while, and clicks must get through meanwhile.
      await new Promise((resolve) => setTimeout(resolve));
    }
  }

  return { title: `The model of ${assetClass.name}`, draw };
}
