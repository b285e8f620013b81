// The states in a column. Moves down it bend to the right, and moves back to the left.

import { h } from "./dom.js";
import { counted } from "./format.js";

const [WIDTH, HEIGHT, PITCH, BEND, LONGEST_NAME] = [124, 34, 76, 38, 16];

function arrow(move, from, to) {
  const span = Math.abs(to - from);
  const side = to > from ? 1 : -1;
  const [y0, y1] = [from * PITCH + side * 6, to * PITCH - side * 6];
  const reach = to - from === 1 ? 0 : BEND * (side > 0 ? span - 1 : span);
  const [x, far] = [(side * WIDTH) / 2, side * (WIDTH / 2 + (reach * 4) / 3)];
  const d = reach ? `M${x} ${y0}C${far} ${y0} ${far} ${y1} ${x + side * 3} ${y1}` : `M0 ${from * PITCH + HEIGHT / 2}V${to * PITCH - HEIGHT / 2 - 3}`;
  const label = move.share === null ? "–" : move.share.toFixed(move.share > 0 && move.share < 0.01 ? 3 : 2);
  return {
    reach: side * reach,
    path: h("path", { d, "marker-end": "url(#tip)", "stroke-width": 1 + 1.5 * (move.share ?? 0) }),
    label: h(
      "text.share",
      { x: reach ? x + side * reach : 22, y: (y0 + y1) / 2 },
      label,
      h("title", `${move.from} → ${move.to}: ${counted(move.count, "time")}`),
    ),
  };
}

export function diagram({ states, down }, moves) {
  const arrows = moves.map((move) => arrow(move, states.indexOf(move.from), states.indexOf(move.to)));
  const reaches = [0, ...arrows.map((found) => found.reach)];
  const [left, right] = [Math.min(...reaches) - WIDTH / 2 - 22, Math.max(...reaches) + WIDTH / 2 + 22];
  const box = [left, -HEIGHT / 2 - 2, right - left, (states.length - 1) * PITCH + HEIGHT + 4];
  const tip = { id: "tip", viewBox: "0 0 8 8", refX: 6, refY: 4, markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse", orient: "auto" };
  return h(
    "svg.diagram",
    { viewBox: box.join(" "), role: "img", "aria-label": "The states, and the share of stays that ended by each move", style: `max-width: ${box[2] / 15}rem` },
    h("defs", h("marker", tip, h("path", { d: "M0 0L8 4L0 8z" }))),
    arrows.map((found) => found.path),
    states.map((state, k) =>
      h(
        "g",
        { class: down.includes(state) ? "down" : "up", transform: `translate(0 ${k * PITCH})` },
        h("rect", { x: -WIDTH / 2, y: -HEIGHT / 2, width: WIDTH, height: HEIGHT, rx: 6 }),
        h("text", down.includes(state) && "✖ ", state.length > LONGEST_NAME ? `${state.slice(0, LONGEST_NAME - 1)}…` : state, h("title", state)),
      ),
    ),
    arrows.map((found) => found.label),
  );
}
