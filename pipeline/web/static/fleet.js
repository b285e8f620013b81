import { get } from "./api.js";
import { h, show } from "./dom.js";
import { advised, coarse, counted, interval, length, life, moment, number, percent, roughly, seconds, sureness, uptime, whole } from "./format.js";
import { assetLink, empty, flag, options, pager, query, remember, signalFlag, small, table } from "./parts.js";

const PAGE = 50;
const DOWN_PAGE = 10;
const FLAGS_SHOWN = 3;
const NOTICEABLE = 0.005;
const SORTS = {
  reliability: "Reliability",
  asset: "Asset",
  state: "State",
  availability: "Availability",
  operational_time: "Time up",
  life: "Life left",
  trend: "Trend",
  due: "Advice",
  alerts: "Alerts",
  data_age: "Data age",
};
const MEANINGS = {
  reliability: "The chance of running without a failure until the end of the horizon, with its 90% interval",
  availability: "The chance of being up at the end of the horizon, perhaps after a repair",
  operational_time: "The expected operational time within the horizon",
  life: "The median time to the next failure, and the range that holds 9 cases in 10",
  due: "When to replace it at the lowest cost, and when an inspection would next tell something",
  trend: "How the reliability has changed, in percentage points",
};
const GROUNDS = { "a default prior": ", mostly a guess", "your prior": ", mostly a guess", "its trend": ", by its trend" };
const worstIsHighest = (sort) => sort === "alerts" || sort === "data_age";

function trend(row) {
  if (row.trend === null) return "–";
  if (Math.abs(row.trend) < NOTICEABLE) return h("span.quiet", "steady");
  return [`${row.trend < 0 ? "↓" : "↑"} ${Math.abs(100 * row.trend).toFixed(1)} pts`, small(`in ${roughly(row.trend_seconds)}`)];
}

const CELLS = {
  asset: (row) => [assetLink(row.asset), small(row.class)],
  state: (row) => [
    row.state,
    small(sureness(row) || (row.drivers && `wear in ${row.drivers.split(", ")[0]}`)),
    row.flags.slice(0, FLAGS_SHOWN).map((found) => h("div", signalFlag(found))),
    small(row.flags.length > FLAGS_SHOWN && `and ${row.flags.length - FLAGS_SHOWN} more`),
  ],
  reliability: (row) => [
    h("b", percent(row.reliability)),
    h("span.quiet", ` for ${number(row.horizon)} ${row.unit}`),
    small(`${interval(row)}${GROUNDS[row.rests_on] ?? ""}`),
  ],
  availability: (row) => percent(row.availability),
  operational_time: uptime,
  life: (row) => [life(row)[0], small(life(row)[1])],
  trend,
  due: (row) => [
    row.replace_at && h("div", `Replace ${advised(row, "replace_at")}`),
    row.inspect_at && h(row.replace_at ? "small" : "div", `Inspect ${advised(row, "inspect_at")}`),
  ],
  alerts: (row) => row.alerts.map((alert) => flag(alert.severity, alert.name, alert.handled)),
  data_age: (row) =>
    row.stale && !row.down
      ? flag("warning", `stale, ${roughly(row.data_age_seconds)}`)
      : h("span.quiet", { title: moment(row.last_seen) }, roughly(row.data_age_seconds)),
};
const KINDS = { asset: "lead", state: null, due: "time", alerts: "wide" };
const column = (key) => ({ label: SORTS[key], cell: CELLS[key], kind: key in KINDS ? KINDS[key] : "figure" });

function total(found, plant) {
  const lost = found.downtime_of_assets_down;
  const scope = found.classes.length < plant.classes.length ? ` of ${found.classes.join(", ")}` : "";
  return h(
    "div.tile",
    h("span", `Expected in the next ${length(found.horizon, found.unit)}`),
    h("strong", `${coarse(found.expected_failures)} failures`),
    h("b", `${length(found.expected_downtime, found.unit)} of downtime`),
    small(`Over ${counted(found.assets, "asset")}${scope}.${lost ? ` Those down now make ${number(lost)} ${found.unit} of it.` : ""}`),
    found.mostly_prior && flag("warning", "Partly a guess: few failures seen"),
  );
}

export function start(root, plant, redraw) {
  const choice = { search: "", class: "", within: "", sort: "reliability", descending: "", ...query() };
  if (!(choice.sort in SORTS)) choice.sort = "reliability";
  const offsets = { up: 0, down: 0 };
  const choose = (change) => {
    Object.assign(choice, change);
    offsets.up = offsets.down = 0;
    order.value = choice.sort;
    remember({ ...choice, sort: choice.sort === "reliability" ? "" : choice.sort });
    redraw();
  };
  const turn = (list) => (offset) => ((offsets[list] = offset), redraw());
  const sortBy = (sort) =>
    choose({ sort, descending: (sort === choice.sort ? !choice.descending : worstIsHighest(sort)) ? "true" : "" });
  const select = (label, pairs, key, change = (value) => choose({ [key]: value })) =>
    h("select", { "aria-label": label, onchange: (event) => change(event.target.value) }, options(pairs, choice[key]));

  const horizons = new Map(plant.classes.flatMap((c) => c.horizons.map((x) => [seconds(x, c.unit), `Next ${length(x, c.unit)}`])));
  // A bookmark may be older than the settings.
  if (!horizons.has(Number(choice.within))) choice.within = "";
  if (!plant.classes.some((c) => c.name === choice.class)) choice.class = "";
  const order = select("Sort by", Object.entries(SORTS).map(([key, label]) => [key, `By ${label.toLowerCase()}`]), "sort", sortBy);
  order.classList.add("phone-only");
  const [totals, up, down] = [h("div.tiles"), h("div"), h("section.card", { id: "down", hidden: true })];
  const search = (event) => choose({ search: event.target.value });
  root.append(
    totals,
    h(
      "section.card",
      h(
        "div.bar",
        h("h1", "Running assets"),
        h("input", { type: "search", placeholder: "Search", "aria-label": "Search", value: choice.search, oninput: search }),
        plant.classes.length > 1 && select("Class", [["", "All classes"], ...plant.classes.map((c) => [c.name, c.name])], "class"),
        horizons.size > 1 && select("Horizon", [["", "Shortest horizon"], ...[...horizons].sort((a, b) => a[0] - b[0])], "within"),
        order,
      ),
      up,
    ),
    down,
  );

  function sortable(key) {
    const { label, kind } = column(key);
    const direction = key === choice.sort && (choice.descending ? "descending" : "ascending");
    const button = h("button.plain", { title: MEANINGS[key], onclick: () => sortBy(key) }, label);
    return { ...column(key), head: h("th", { class: kind, scope: "col", "aria-sort": direction }, button) };
  }

  async function draw() {
    const [running, stopped] = await Promise.all([
      get("assets", { ...choice, down: false, limit: PAGE, offset: offsets.up }),
      get("assets", { ...choice, sort: "data_age", descending: "", down: true, limit: DOWN_PAGE, offset: offsets.down }),
    ]);
    const filtered = choice.search || choice.class || choice.within;
    const jump = stopped.total ? h("a", { href: "#down" }, `${whole(stopped.total)} down`) : "none down";
    show(
      totals,
      running.totals.length > 0 && h("div.tile.now", h("span", "Now"), h("strong", `${whole(running.total)} running`), h("b", jump)),
      running.totals.map((found) => total(found, plant)),
    );
    const keys = ["asset", "state", "reliability", "availability", "operational_time", "life", "trend", "due", "alerts", "data_age"].filter(
      (key) => key !== "due" || running.items.some((row) => row.replace_at || row.inspect_at),
    );
    show(
      up,
      running.total
        ? table(keys.map(sortable), running.items, (row) => row.asset)
        : filtered || stopped.total
          ? empty(filtered ? "No running asset matches." : "No asset is running.")
          : empty("There are no forecasts yet. The ", h("a", { href: "data" }, "Data page"), " shows what has arrived, and how to send a first message."),
      pager(running.total, offsets.up, PAGE, turn("up")),
    );
    down.hidden = !stopped.total;
    const back = { label: "Chance of being up", kind: "figure", cell: (row) => [percent(row.availability), small(`in ${length(row.horizon, row.unit)}`)] };
    show(
      down,
      h("h2", "Down"),
      table([column("asset"), column("state"), back, ...["operational_time", "alerts", "data_age"].map(column)], stopped.items, (row) => row.asset),
      pager(stopped.total, offsets.down, DOWN_PAGE, turn("down")),
    );
  }

  return { title: "Fleet", draw };
}
