// An asset's past on one time axis: events and alerts, state probabilities, and readings.

import { axis, band, colour, line, plain, plot, rem } from "./charts.js";
import { local, number, percent } from "./format.js";

const [LANE, STATES, SIGNAL, TITLE] = [3, 8, 7, 2.2];
const SYMBOLS = { change: "circle", inspection: "diamond-open", new: "star", removed: "square-open" };
const SAID = { change: "Changed to", inspection: "Inspected, and found", new: "New, and", removed: "Removed" };

function marks(found, y, marker, text) {
  const texts = found.map((item) => plain(text(item)));
  const about = { mode: "markers", showlegend: false, hovertemplate: "%{text}<extra></extra>" };
  return { x: found.map((item) => local(item.time)), y: found.map(() => y), text: texts, marker: { size: 9, ...marker }, ...about };
}

function lane({ events, alerts }, down) {
  const failed = (event) => down.includes(event.state);
  const firing = (alert) => alert.status === "firing";
  const eventMarks = {
    symbol: events.map((event) => (failed(event) ? "x" : SYMBOLS[event.kind])),
    color: events.map((event) => colour(failed(event) ? "critical" : "ink")),
  };
  const alertMarks = {
    symbol: alerts.map((alert) => (firing(alert) ? "triangle-up" : "triangle-down-open")),
    color: alerts.map((alert) => colour(firing(alert) ? "warning" : "quiet")),
  };
  return [
    marks(events, 1, eventMarks, (event) => `${SAID[event.kind]} ${event.state ?? ""}`),
    marks(alerts, 0, alertMarks, (alert) => `${firing(alert) ? "Fired" : "Resolved"}: ${alert.name}`),
  ];
}

function states(past, down) {
  const x = past.times.map(local);
  const up = Object.keys(past.state_probability).filter((state) => !down.includes(state));
  return Object.entries(past.state_probability).map(([state, y]) => {
    const depth = up.length > 1 ? 0.12 + (0.7 * up.indexOf(state)) / (up.length - 1) : 0.12;
    const pattern = { shape: "/\\x.-|+"[down.indexOf(state) % 7], bgcolor: colour("critical"), fgcolor: colour("card"), solidity: 0.2 };
    return {
      x,
      y: y.map((p) => p ?? 0),
      text: y.map((p) => (p === null ? "–" : percent(p))),
      hovertemplate: "%{text}",
      name: plain(state),
      yaxis: "y2",
      stackgroup: "states",
      line: { shape: "hv", width: 0 },
      ...(down.includes(state) ? { fillpattern: pattern } : { fillcolor: `rgba(${colour("wear")}, ${depth})` }),
    };
  });
}

function signal(found, yaxis) {
  const x = found.times.map(local);
  const about = { yaxis, showlegend: false, mode: x.length < 40 ? "lines+markers" : "lines", line: { width: 1.2 } };
  const text = found.median.map((value) => number(value));
  return [
    ...band(x, found.lowest, found.highest, { yaxis }),
    line(x, found.median, plain(found.indicator), "accent", { ...about, text, hovertemplate: "%{text}" }),
  ];
}

export function drawTimeline(element, past, readings, down) {
  const stage = { indicator: "Stage of wear", used: true, edges: [], times: past.times, median: past.stage, lowest: [], highest: [] };
  const signals = past.stage ? [stage, ...readings] : readings;
  const heights = [LANE, past.stage ? LANE : STATES, ...signals.map(() => SIGNAL)];
  const total = heights.reduce((sum, height) => sum + height + TITLE, 0);
  const titles = [
    "Events and alerts",
    "Chance of each state",
    ...signals.map((s) => `${plain(s.indicator)}${!s.used ? " (not used)" : s.edges.length ? ", with its bands" : ""}`),
  ];
  const axes = [
    { range: [-0.6, 1.6], tickvals: [0, 1], ticktext: ["Alerts", "Events"] },
    { range: [0, 1], tickvals: past.stage ? [0, 1] : [0, 0.5, 1], tickformat: ".0%" },
    ...signals.map((s) => ({ showgrid: !s.edges.length, ...(s.edges.length && s.edges.length < 5 ? { tickvals: s.edges } : {}) })),
  ];
  const [from, to] = [past.since, past.until].map((time) => new Date(time).getTime());
  const room = Math.max(0.01 * (to - from), 1000);
  const layout = {
    uirevision: past.whole,
    hoversubplots: "axis",
    xaxis: axis({ type: "date", anchor: `y${heights.length}`, range: [local(from - room), local(to + room)], hoverformat: "%Y-%m-%d %H:%M" }),
    legend: { orientation: "h", x: 0, y: -2.6 / total, yanchor: "top", traceorder: "normal" },
    showlegend: true,
    margin: { l: 8, r: 12, t: 0, b: 4.5 * rem() },
    annotations: [],
    shapes: signals.flatMap((s, k) =>
      s.edges.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${k + 3}`, y0: y, y1: y, layer: "below", line: { color: colour("faint"), width: 1, dash: "dot" } })),
    ),
  };
  let top = total;
  heights.forEach((height, k) => {
    const domain = [Math.max(top - TITLE - height, 0) / total, (top - TITLE) / total];
    layout[`yaxis${k ? k + 1 : ""}`] = axis({ domain, fixedrange: true, ...axes[k] });
    layout.annotations.push({ text: titles[k], xref: "paper", yref: "paper", x: 0, y: domain[1], yanchor: "bottom", showarrow: false, font: { color: colour("ink") } });
    top -= height + TITLE;
  });
  const traces = [...lane(past, down), ...states(past, down), ...signals.flatMap((s, k) => signal(s, `y${k + 3}`))];
  return plot(element, total + 4.5, traces, layout);
}
