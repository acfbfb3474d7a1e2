// The course of each link. It runs only in the gutters between columns and the gaps between the
// boxes of a column, so it cannot pass behind a box, whatever the layout.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const middle = (box) => box.y + box.h / 2;

// Returns the links between boxes. Each carries a `share` of one `flow` of a `source`, to a `target` source.
function connections(links, ofSource, ofPlace) {
  const placesOf = (source) => links.uses[source].map((at) => ofPlace[at]);
  return [
    ...links.uses.flatMap((places, source) => (places.length > 1 ? placesOf(source) : []).map((to) =>
      ({ from: ofSource[source], to, source, target: source, flow: "joined", share: 1 / places.length }))),
    ...links.onward.flatMap(([source, target, share]) => placesOf(source).map((from, _, all) =>
      ({ from, to: ofSource[target], source, target, flow: "served", share: share / all.length }))),
    ...links.overflow.map(([source, target]) => ({ from: ofSource[source], to: ofSource[target], source, target, flow: "lost", share: 1 })),
  ];
}

// Stretches of a box's side, or of a gap, in which each link that passes gets a position of its own.
class Passages {
  constructor() {
    this.all = new Map();
  }

  // Returns a claim, whose `at` is as near to the wanted position as the others allow once all are settled.
  claim(name, low, high, wanted) {
    if (!this.all.has(name)) this.all.set(name, { low, high, claims: [] });
    const claim = { wanted, at: clamp(wanted, low, high) };
    this.all.get(name).claims.push(claim);
    return claim;
  }

  settle() {
    for (const { low, high, claims } of this.all.values()) {
      const apart = Math.min(12, (high - low) / Math.max(claims.length - 1, 1));
      claims.sort((a, b) => a.wanted - b.wanted);
      claims.forEach((each, at) => (each.at = Math.max(each.at, (claims[at - 1]?.at ?? -Infinity) + apart)));
      claims.reverse().forEach((each, at) => (each.at = Math.min(each.at, at ? claims[at - 1].at - apart : high)));
    }
  }
}

// Returns the heights at which a link leaves, crosses each column on its way, and arrives; and the gutters between those.
// A gutter has the number of the column on its left.
function crossings({ from, to }, columns, passages) {
  const step = Math.sign(to.column - from.column);
  const [top, bottom] = [Math.max(from.y, to.y), Math.min(from.y + from.h, to.y + to.h)];
  const level = bottom - top > 24 ? (top + bottom) / 2 : null; // at which it can run straight
  const gaps = [];
  for (let column = from.column + step; column !== to.column; column += step) {
    const tops = [columns[column][0].y - GAP, ...columns[column].map((each) => each.y + each.h)];
    const detour = (y) => Math.abs(y - middle(from)) + Math.abs(y - middle(to)) + Math.abs(y - middle(to)) / 100;
    const y = tops.reduce((a, b) => (detour(b + GAP / 2) < detour(a + GAP / 2) ? b : a));
    gaps.push(passages.claim(`gap ${column} ${y}`, y + 5, y + GAP - 5, y + GAP / 2));
  }
  const port = (box, side, wanted) => passages.claim(`${side} ${box.column} ${box.y}`, box.y + 14, box.y + box.h - 14, wanted);
  const leaving = port(from, step < 0 ? "left" : "right", gaps[0]?.at ?? level ?? middle(to));
  const arriving = port(to, step > 0 ? "left" : "right", gaps.at(-1)?.at ?? level ?? middle(from));
  const turns = [leaving, ...gaps].map((_, at) => ({ gutter: from.column + step * at - (step < 0 ? 1 : 0) }));
  return { heights: [leaving, ...gaps, arriving], turns, ends: [from.x + (step < 0 ? 0 : from.w), to.x + (step > 0 ? 0 : to.w)] };
}

// Gives each turn in one gutter its `x`. Those that overlap get tracks of their own, in an order that spares crossings.
function assignTracks(turns, left, right) {
  const order = ({ start, end }) => (end > start ? -start : start - 1e6);
  const overlap = (a, b) => Math.min(a.start, a.end) < Math.max(b.start, b.end) + 6 && Math.min(b.start, b.end) < Math.max(a.start, a.end) + 6;
  turns.sort((a, b) => order(a) - order(b));
  turns.forEach((turn, at) => (turn.track = 1 + Math.max(-1, ...turns.slice(0, at).filter((each) => overlap(each, turn)).map((each) => each.track))));
  const last = Math.max(...turns.map((each) => each.track));
  for (const turn of turns) turn.x = left + (right - left) * (last ? turn.track / last : 0.5);
}

// Returns the links, each with the `points` at which it begins, turns and ends.
function routed(links, columns, width) {
  const passages = new Passages();
  const courses = links.map((link) => {
    const { from, to } = link, own = columns[from.column];
    if (from.column !== to.column || Math.abs(own.indexOf(from) - own.indexOf(to)) !== 1) return crossings(link, columns, passages);
    const straight = passages.claim(`under ${from.column} ${Math.min(from.y, to.y)}`, from.x + 14, from.x + from.w - 14, from.x + from.w / 2);
    return { straight, turns: [], ends: from.y < to.y ? [from.y + from.h, to.y] : [from.y, to.y + to.h] };
  });
  passages.settle();
  for (const { heights, turns } of courses) turns.forEach((turn, at) => Object.assign(turn, { start: heights[at].at, end: heights[at + 1].at }));
  columns.forEach(([{ x, w }], gutter) => {
    const turns = courses.flatMap((each) => each.turns).filter((each) => each.gutter === gutter);
    assignTracks(turns, x + w + 9, Math.min(x + w + GUTTER - 10, width - 4));
  });
  return courses.map(({ straight, turns, ends }, at) => ({
    ...links[at],
    points: straight
      ? ends.map((y) => [straight.at, y])
      : [[ends[0], turns[0].start], ...turns.flatMap(({ x, start, end }) => [[x, start], [x, end]]), [ends[1], turns.at(-1).end]],
  }));
}

const legs = (points) => points.slice(1).map(([x, y], at) => Math.hypot(x - points[at][0], y - points[at][1]));

// Returns the point that lies a distance along a route.
function pointAlong(points, distance) {
  for (const [at, length] of legs(points).entries()) {
    if (distance < length) return points[at].map((each, axis) => each + ((points[at + 1][axis] - each) * distance) / length);
    distance -= length;
  }
  return points.at(-1);
}
