// The view of a market's loops: its stocks and flows, beside the picture of users against providers.
// Python declares every stock, flow and word. This only draws them.

const PIPE_WIDTHS = [1.5, 9], PIPE_PIXELS_A_SECOND = 36, LOOPS_HEIGHT = 430;

// Returns a figure with its unit, and with no more digits than a reader needs.
function loopFigure(value, [before, after] = ["", ""], compact = 1e6) {
  const size = Math.abs(value), digits = size >= compact ? { notation: "compact", maximumSignificantDigits: 3 } : size >= 10 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 2 };
  return `${value < 0 ? "−" : ""}${before}${size.toLocaleString("en", digits)}${after}`;
}

// Returns a function that reads a series at a time, between its rows. A live series has only its last row.
function seriesReader(times, time) {
  const after = times.findIndex((each) => each >= time), next = after < 0 ? times.length - 1 : after, last = Math.max(next - 1, 0);
  const part = Math.min((time - times[last]) / (times[next] - times[last] || 1), 1);
  return (values) => {
    const [a, b] = values.length === 1 ? [values[0], values[0]] : [values[last], values[next]];
    return a === null || b === null ? b : a + part * (b - a);
  };
}

// One row of stocks. The flows between two neighbours, or to and from outside, stand in the gap beside them.
class StockChain {
  constructor(chain) {
    const gaps = Array.from({ length: chain.stocks.length + 1 }, () => element("div", { className: "gap" })), lanes = [];
    this.stocks = chain.stocks.map(({ name }) => {
      const [fill, figure] = [element("i"), element("b")];
      return { fill, figure, box: element("div", { className: "stock" }, fill, element("span", {}, name), figure) };
    });
    this.flows = chain.flows.map(({ name, source, target, tone }) => {
      const [figure, pipe] = [element("b"), element("i")], flow = element("div", { className: `flow ${tone}-flow` }, element("span", {}, `${name} `, figure), pipe);
      if (source === null || target === null || target === source + 1) gaps[target ?? source + 1].append(flow);
      else {
        const [left, width] = [Math.min(source, target), Math.abs(source - target)].map((each) => (100 * each) / (chain.stocks.length - 1));
        flow.classList.toggle("back", target < source);
        flow.style.cssText = `margin-left: ${left}%; width: ${width}%`;
        lanes.push(element("div", { className: "lane" }, flow));
      }
      return { figure, pipe, moved: 0 };
    });
    this.links = chain.links.map(({ upward }) => element("span", { className: upward ? "up" : "down" }));
    const row = gaps.flatMap((gap, at) => [gap, this.stocks[at]?.box]).filter((each, at, all) => each && (each.children.length || (at && at < all.length - 2) || chain.stocks.length === 1));
    this.element = element("div", { className: "chain", role: "group", ariaLabel: chain.name }, element("p", { className: "links" }, ...this.links), element("div", { className: "row" }, ...row), ...lanes);
  }

  draw(chain, read, seconds) {
    const [thin, thick] = PIPE_WIDTHS;
    chain.stocks.forEach(({ levels }, at) => {
      const level = read(levels), { fill, figure } = this.stocks[at];
      figure.textContent = loopFigure(Math.round(level), chain.unit);
      fill.style.height = `${(100 * Math.abs(level)) / (chain.most_level || 1)}%`;
      fill.classList.toggle("owed", level < 0);
    });
    chain.flows.forEach(({ rates }, at) => {
      const rate = read(rates), flow = this.flows[at], size = Math.sqrt(Math.abs(rate) / (chain.most_rate || 1));
      flow.moved += seconds * PIPE_PIXELS_A_SECOND * size;
      flow.figure.textContent = loopFigure(Math.abs(rate) < 1e-4 * chain.most_rate ? 0 : rate, chain.unit);
      flow.pipe.style.cssText = `--width: ${thin + (thick - thin) * size}px; --moved: ${flow.moved}px; opacity: ${rate ? 1 : 0.3}`;
    });
    chain.links.forEach(({ words: [before, after], values }, at) => {
      const value = read(values);
      this.links[at].replaceChildren(...(value === null ? [] : [before.replace(/\S*$/, ""), element("b", {}, loopFigure(value, [before.match(/\S*$/)[0], after.match(/^\S*/)[0]])), after.replace(/^\S*/, "")]));
    });
  }
}

VIEWS.push(class {
  static title = "Loops";

  static suits(film) {
    return Boolean(film.loops);
  }

  constructor(pane, player) {
    this.player = player;
    [this.stocks, this.note, this.caption] = [element("div", { className: "chains" }), element("p", { className: "aside" }), element("p", { className: "caption" })];
    this.phase = new PhasePicture();
    this.body = element("div", { className: "loops" }, element("div", { className: "stocks" }, this.stocks, this.note), this.phase.element);
    pane.append(...(player.live ? [this.caption] : []), this.body);
  }

  show(film) {
    this.film = film;
    const { chains, note } = film.loops, shape = JSON.stringify(chains.map(({ stocks, flows, links }) => [[...stocks, ...flows].map((each) => each.name), links.length]));
    if (shape !== this.shape) {
      this.chains = chains.map((each) => new StockChain(each));
      this.stocks.replaceChildren(...this.chains.map((each) => each.element));
    }
    [this.shape, this.note.textContent] = [shape, note];
    this.phase.show(film.loops);
  }

  draw(time, seconds, height) {
    const { loops, marks, clock, end } = this.film, { live } = this.player, now = live ? end : time, read = seriesReader(loops.times, now);
    if (live) tellMarks(this.caption, marksToTell(marks, now, loops.horizon), clock, loops.horizon);
    this.body.style.setProperty("--height", `${Math.min(height - this.caption.offsetHeight, LOOPS_HEIGHT)}px`);
    this.chains.forEach((each, at) => each.draw(loops.chains[at], read, seconds));
    this.phase.draw(now, read);
  }
});
