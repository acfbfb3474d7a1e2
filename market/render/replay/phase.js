// Users against providers: theory's arrows and tipping line, with the simulated path on top.

const PHASE_MARGINS = { left: 40, right: 10, top: 18, bottom: 34 }, LONGEST_ARROW = 20;

function svgElement(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Returns round values on an axis, the roundest first, as long as they stay so many pixels apart.
function phaseTicks(top, pixel, apart) {
  const decades = [0, 1, 2, 3, 4].map((less) => 10 ** (Math.floor(Math.log10(top)) - less)), kept = [0];
  for (const value of [1, 5, 2, 3].flatMap((step) => decades.map((each) => +(step * each).toPrecision(1))))
    if (value <= top && kept.every((each) => Math.abs(pixel(each) - pixel(value)) >= apart)) kept.push(value);
  return kept;
}

class PhasePicture {
  constructor() {
    [this.back, this.path, this.dot] = [svgElement("g"), svgElement("polyline", { class: "path" }), svgElement("circle", { class: "now", r: 5 })];
    this.svg = svgElement("svg", { role: "img" }, this.back, this.path, this.dot);
    [this.plot, this.key, this.note] = [element("div", { className: "plot" }, this.svg), element("p", { className: "key" }), element("p", { className: "aside" })];
    this.element = element("div", { className: "phase" }, this.plot, this.key, this.note);
  }

  show({ times, phase }) {
    Object.assign(this, { times, phase, drawn: null });
    this.svg.ariaLabel = `${phase.across.title} against ${phase.up.title.toLowerCase()}`;
  }

  draw(time, read) {
    const { across, up, epochs } = this.phase, epoch = epochs.findLast((each) => each.time <= time) ?? epochs[0];
    if (epoch !== this.drawn?.epoch) this.explain(epoch);
    const { clientWidth: width, clientHeight: height } = this.plot;
    if (epoch !== this.drawn?.epoch || width !== this.drawn.width || height !== this.drawn.height) this.drawTheory(epoch, width, height);
    this.drawn = { epoch, width, height };
    const passed = this.times.filter((each) => each <= time).map((_, at) => [across.path[at], up.path[at]]);
    const points = [...passed, [read(across.path), read(up.path)]].filter((each) => !each.includes(null)).map((each) => this.place(each));
    this.path.setAttribute("points", points.join(" "));
    this.dot.setAttribute("transform", `translate(${points.at(-1) ?? [-9, -9]})`);
  }

  lines(epoch) {
    return [epoch.drift, epoch.final].map((at) => this.phase.drifts[at]?.line ?? []);
  }

  explain(epoch) {
    const [line, final] = this.lines(epoch);
    const entries = [["path", "Simulated path", true], ["tipping", "Tipping line", line.length], ["final", epoch.final_name, final.length]];
    this.key.replaceChildren(...entries.filter(([, , shown]) => shown).map(([className, name]) => element("span", {}, element("i", { className }), name)));
    this.note.textContent = epoch.note;
  }

  drawTheory(epoch, width, height) {
    const { across, up, drifts, sides } = this.phase, { left, right, top, bottom } = PHASE_MARGINS, [floor, edge] = [height - bottom, width - right];
    const share = (axis, value) => Math.log1p(Math.min(value, axis.top) / axis.knee) / Math.log1p(axis.top / axis.knee);
    const [x, y] = [(value) => left + (edge - left) * share(across, value), (value) => floor - (floor - top) * share(up, value)];
    this.place = ([users, providers]) => [x(users), y(providers)];
    const [line, final] = this.lines(epoch).map((each) => each.map(this.place));
    const words = (text, at, style, anchor = "middle") => svgElement("text", { x: at[0], y: at[1], class: style, "text-anchor": anchor }, text);
    const area = (points, side, style) => svgElement("polygon", { class: style, points: [[side, floor], ...points, [side, top]].join(" ") });
    const start = [across.path[0], up.path[0]], [startX, startY] = this.place(start);
    this.back.replaceChildren(
      svgElement("rect", { class: "frame", x: left, y: top, width: Math.max(edge - left, 0), height: Math.max(floor - top, 0) }),
      ...(line.length ? [area(line, left, "dwindles"), area(line, edge, "grows")] : []),
      ...phaseTicks(across.top, x, 44).map((each) => words(loopFigure(each), [Math.min(x(each), width - 18), floor + 14], "tick")),
      ...phaseTicks(up.top, y, 26).map((each) => words(loopFigure(each, ["", ""], 1e4), [left - 5, y(each) + 4], "tick", "end")),
      words(across.title, [(left + edge) / 2, height - 4], "title"),
      words(up.title, [0, 11], "title", "start"),
      ...(drifts[epoch.drift]?.arrows ?? []).map((each) => this.arrow(each)),
      svgElement("polyline", { class: "final", points: final.join(" ") }),
      svgElement("polyline", { class: "tipping", points: line.join(" ") }),
      ...(line.length ? [words(sides[0], [left + 4, floor - 5], "side dwindles", "start"), words(sides[1], [edge - 4, floor - 5], "side grows", "end")] : []),
      ...(start.includes(null) ? [] : [svgElement("circle", { class: "start", cx: startX, cy: startY, r: 4 }), words("Start", startY > floor - 50 ? [startX + 8, startY + 3] : [startX - 4, startY + 17], "side", "start")]));
  }

  // An arrow shows a direction, and is short only where the market hardly moves.
  arrow([users, providers, ...later]) {
    const [[x, y], [toX, toY]] = [this.place([users, providers]), this.place(later)];
    const half = Math.min(Math.max(Math.hypot(toX - x, toY - y), 7), LONGEST_ARROW) / 2, turn = (180 / Math.PI) * Math.atan2(toY - y, toX - x);
    if (Math.hypot(toX - x, toY - y) < 0.3) return svgElement("circle", { class: "drift", cx: x, cy: y, r: 1 });
    return svgElement("path", { class: "drift", d: `M${-half} 0H${half}m-4 -3l4 3l-4 3`, transform: `translate(${x} ${y}) rotate(${turn})` });
  }
}
