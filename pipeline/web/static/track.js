import { get } from "./api.js";
import { axis, colour, line, plot } from "./charts.js";
import { h, show } from "./dom.js";
import { counted, length, local, moment, number, whole } from "./format.js";
import { card, empty, flag, options, query, remember, small, table, tile } from "./parts.js";

const FORECASTERS = { wearline: "Wearline", constant_rate: "Constant rate", weibull: "Weibull, age alone" };
const RESULTS = {
  better: "Wearline is better",
  worse: "Wearline is worse",
  within_noise: "The difference is within noise",
  too_few: "Too few to compare",
};
const share = (p) => (p === null ? "–" : `${(100 * p).toFixed(1)}%`);
const BANDS = [
  { label: "Risk", kind: "lead", cell: (band) => `${whole(100 * band.low)}% to ${whole(100 * band.high)}%` },
  { label: "Forecasts", kind: "figure", cell: (band) => whole(band.forecasts) },
  { label: "Mean risk", kind: "figure", cell: (band) => share(band.predicted) },
  { label: "Failed", kind: "figure", cell: (band) => share(band.observed) },
];

/** A measure is [label, key, format]. */
const comparison = (scores, measures) =>
  table(
    [
      { label: "Measure", kind: "lead", cell: ([label]) => label },
      ...Object.entries(FORECASTERS).map(([name, label]) => ({ label, kind: "figure", cell: ([, key, shown]) => shown(scores[name][key]) })),
    ],
    measures,
  );

const briers = ({ scores, against }) =>
  h(
    "div.tiles",
    Object.entries(FORECASTERS).map(([name, label]) =>
      tile(label, number(scores[name].brier), RESULTS[against[name]?.result] ?? "Brier score: lower is better", against[name]?.result === "worse"),
    ),
  );

const errors = (horizon, unit) =>
  card(
    "Errors and warnings",
    comparison(horizon.scores, [
      [`Life: RMSE (${unit})`, "rmse", number],
      [`Life: MAE (${unit})`, "mae", number],
      [`Life: bias (${unit})`, "bias", number],
      ["Failures warned of", "warned", share],
      [`Median warning time (${unit})`, "warning_time", number],
      ["False warnings", "false_warnings", share],
    ]),
    small("Lives are capped at the horizon. A warning is a risk of 50% or more."),
  );

const lives = (found) =>
  card(
    "Remaining life",
    comparison(found.life, [
      ["Inside the 90% range", "cover", share],
      ["Failed before it (aim: 5%)", "below_p05", share],
      ["Outlived it (aim: 5%)", "above_p95", share],
      ["Within 20% at half way", "alpha_lambda", share],
      [`Prognostic horizon (${found.unit})`, "prognostic_horizon", number],
      ["Cumulative relative accuracy", "cumulative_relative_accuracy", share],
    ]),
    small(
      `The end of the range could be judged for ${counted(found.life.wearline.judged_p95, "forecast")}. ` +
        `The last three rows rest on lives that have ended (${whole(found.failures)}), so they favour forecasts of short lives.`,
    ),
  );

function drift({ periods, episodes }) {
  const told = (e) => h("p", e.text, small(`Found at ${moment(e.found)}, and ${e.cleared ? `cleared at ${moment(e.cleared)}` : "not cleared"}.`));
  const none = periods ? `None found in ${counted(periods, "period")}.` : "Not checked yet: no forecast of a learned model has a known outcome.";
  return card("Drift", episodes.length ? episodes.toReversed().map(told) : empty(none));
}

function waiting(found, horizon) {
  const due = horizon.first_due
    ? `The first can be scored at ${moment(horizon.first_due)}.`
    : `A forecast is scored ${length(horizon.horizon, found.unit)} after it was made.`;
  return [!horizon.censored && h("p", due), h("p.quiet", "To score the imported history now, run ", h("code", "wearline backtest plant.toml"), ".")];
}

function drawPlots(history, calibration, horizon) {
  const column = (rows, key) => rows.map((row) => row[key]);
  const percents = (more) => axis({ tickformat: ".1~%", rangemode: "tozero", ...more });
  const dots = (tone) => ({ mode: "markers", marker: { color: colour(tone), size: 7 }, cliponaxis: false });
  const { by_time: steps, calibration: bands } = horizon;
  const times = column(steps, "time").map(local);
  const top = Math.max(...column(bands, "predicted"), ...column(bands, "observed"));
  return Promise.all([
    plot(
      history,
      16,
      [
        line(times, column(steps, "predicted"), "Mean risk", "accent", steps.length > 1 ? {} : dots("accent")),
        line(times, column(steps, "observed"), "Share that failed", "warning", dots("warning")),
      ],
      { xaxis: axis({ type: "date" }), yaxis: percents(), uirevision: horizon.horizon },
    ),
    plot(
      calibration,
      16,
      [
        line([0, top], [0, top], "Aim", "faint", { line: { dash: "dot" }, hoverinfo: "skip" }),
        line(column(bands, "predicted"), column(bands, "observed"), "Share that failed", "accent", dots("accent")),
      ],
      { xaxis: percents({ title: { text: "Forecast risk" } }), yaxis: percents(), uirevision: horizon.horizon },
    ),
  ]);
}

export function start(root, plant, redraw) {
  const names = plant.classes.map((each) => each.name);
  const chosen = { class: names.includes(query().class) ? query().class : names[0], horizon: query().horizon };
  const choose = (key) => (event) => ((chosen[key] = event.target.value), remember(chosen), redraw());
  // Plotly owns the insides of two elements, so `show` is kept away from them.
  const [top, rest, history, calibration] = [h("div.stack"), h("div.grid"), h("div"), h("div")];
  const plots = h("div.grid", { hidden: true }, card("Forecasts and what followed", history), card("Calibration", calibration));
  root.append(top, plots, rest);
  let drawn;

  async function draw() {
    const found = await get("track", { class: chosen.class });
    const horizon = found.horizons.find((each) => String(each.horizon) === chosen.horizon) ?? found.horizons[0];
    const state = JSON.stringify([found, horizon.horizon]);
    if (state === drawn) return;
    const scored = horizon.forecasts > 0;
    const horizons = found.horizons.map((each) => [each.horizon, `Within ${length(each.horizon, found.unit)}`]);
    const basis =
      `${counted(horizon.forecasts, "forecast")} for ${found.sampled ? "a sample of " : ""}${counted(found.assets, "asset")}, ` +
      `from ${moment(found.from)} on: ${counted(horizon.failures, "failure")} followed.` +
      (horizon.censored ? ` The outcome of ${whole(horizon.censored)} more is not known.` : "") +
      (found.inspected ? " A failure that an inspection found is spread over the time since the last report." : "");
    show(
      top,
      h(
        "section.card",
        h(
          "div.bar",
          h("h1", "Track record"),
          names.length > 1 && h("select", { "aria-label": "Class", onchange: choose("class") }, options(names.map((name) => [name, name]), chosen.class)),
          h("select", { "aria-label": "Horizon", onchange: choose("horizon") }, options(horizons, horizon.horizon)),
        ),
        h("p.why", horizon.verdict),
        found.drift.now && h("p", flag("warning", found.drift.now)),
        scored ? h("p.quiet", basis) : !found.obstacle && waiting(found, horizon),
      ),
      scored && briers(horizon),
    );
    show(rest, scored && [errors(horizon, found.unit), card("Calibration in figures", table(BANDS, horizon.calibration)), lives(found)], (scored || found.drift.periods > 0) && drift(found.drift));
    plots.hidden = !scored;
    if (scored) await drawPlots(history, calibration, horizon);
    drawn = state;
  }

  // The service may work its answer out some time after the last tick.
  return { title: "Track record", draw, restless: true };
}
