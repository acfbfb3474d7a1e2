// The running count of those who have left, by reason. It is also the legend of their signs.

// How each way of leaving looks: its sign, its colour, and where it drifts.
const EXITS = {
  served: ["✓", "#00795a", 26, 0], abandoned: ["✕", "#b34700", 0, 34],
  rejected: ["▲", "#8a2f66", -8, -16], balked: ["○", "#566070", -18, 12],
};
// Each reason's way of leaving, and its words.
const REASONS = {
  served: ["served", "served"],
  abandoned: ["abandoned", "gave up waiting"],
  rejected: ["rejected", "turned away"],
  no_provider: ["rejected", "found no provider free"],
  closed: ["balked", "found nobody at work"],
  price: ["balked", "found the price too high"],
  wait: ["balked", "found the wait too long"],
  price_or_wait: ["balked", "found the price or the wait too high"],
  balked: ["balked", "chose not to join"],
};

const capital = (words) => words[0].toUpperCase() + words.slice(1);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

// Returns why the visit that an event ends has ended.
function reasonOf(film, { name, time, stream }) {
  return latest(film.links, time).reasons[film.streams[stream]]?.[name] ?? name;
}

class ExitCount {
  constructor() {
    this.table = element("table", { className: "exits" });
  }

  // It has a row for each reason that the film comes to, so that it does not grow while it plays.
  show(film) {
    const { left } = film.frames.at(-1), reasons = left ? Object.keys(REASONS).filter((each) => each === "served" || each in left) : Object.keys(EXITS);
    this.total = element("td", { colSpan: 2 });
    this.rows = reasons.map((reason) => {
      const [way, words] = REASONS[reason], [sign, colour] = EXITS[way], cells = [element("td"), element("td")];
      const name = element("th", { scope: "row" }, element("b", { style: `color: ${colour}` }, sign), capital(words));
      return { reason, cells, row: element("tr", {}, name, ...cells) };
    });
    const head = element("tr", {}, element("th", {}, left ? "Left so far" : "Ways of leaving"), this.total);
    this.table.replaceChildren(head, ...this.rows.map((each) => each.row));
    [this.sources, this.drawn] = [film.sources, null];
  }

  // `left` has the numbers by reason and source. A film of an earlier release has none.
  draw(left) {
    const total = sum(Object.values(left ?? {}).flat());
    if (!left || total === this.drawn) return;
    this.drawn = total;
    this.total.textContent = count(total);
    for (const { reason, row, cells } of this.rows) {
      const own = left[reason] ?? [], share = (100 * sum(own)) / (total || 1);
      cells[0].textContent = count(sum(own));
      cells[1].textContent = 0 < share && share < 1 ? "<1%" : 99 < share && share < 100 ? ">99%" : `${Math.round(share)}%`;
      if (reason !== "served") row.title = own.flatMap((each, at) => (each ? [`${this.sources[at].name}: ${count(each)}`] : [])).join("\n");
    }
  }
}
