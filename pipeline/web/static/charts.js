// Plotly, in the page's own colours. It is loaded only by the pages that draw.

let loading;

function library() {
  return (loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: "static/plotly.js", onload: resolve });
    script.onerror = () => ((loading = null), reject(new Error("Failed to fetch the chart library")));
    document.head.append(script);
  }));
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

/** Plotly reads some HTML in its labels. */
export const plain = (text) => String(text).replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);

export const axis = (more = {}) => ({
  gridcolor: colour("rule"),
  linecolor: colour("rule"),
  zeroline: false,
  automargin: true,
  ...more,
});

export const line = (x, y, name, tone, more = {}) => ({
  x,
  y,
  name,
  mode: "lines",
  ...more,
  line: { color: colour(tone), width: 2, ...more.line },
});

/** A shaded range between two curves. */
export function band(x, low, high, more = {}) {
  const edge = { x, mode: "lines", hoverinfo: "skip", showlegend: false, ...more, line: { width: 0, ...more.line } };
  return [
    { ...edge, y: low },
    { ...edge, y: high, fill: "tonexty", fillcolor: colour("shade") },
  ];
}

/** `height` is in rem. A zoom stays as it is until `layout.uirevision` changes. */
export async function plot(element, height, traces, layout) {
  await library();
  element.style.height = `${height}rem`;
  const common = {
    height: height * rem(),
    font: { family: getComputedStyle(document.body).fontFamily, size: 0.8 * rem(), color: colour("quiet") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    margin: { l: 8, r: 12, t: 8, b: 8 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    hovermode: "x unified",
    // On a phone, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    uirevision: "kept",
  };
  await window.Plotly.react(element, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}
