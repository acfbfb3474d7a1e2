// The controls around the map. A report's player has the clock; a live one follows its model.
// Users' names reach the page only as text content, or on the canvas.

const OVERVIEW_SECONDS = 30, SERVICE_SECONDS = 1.6, LEAST_EVENTS_A_SECOND = 3, STORY_LINES = 14;
// Other views of a film, to which a reader can switch from the map. Each is a class with a static
// `title` and `suits(film)`, a constructor that takes its element and the player, `show(film)`,
// and `draw(time, seconds, height)`.
const VIEWS = [];
const calm = matchMedia("(prefers-reduced-motion: reduce)");

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A line above the map keeps the most room that it has needed, so that the map does not jump.
function rewrite(line, words) {
  if (line.textContent === words) return;
  line.style.minHeight = `${line.offsetHeight}px`;
  line.textContent = words;
}

function timeInWords({ unit, seconds, start }, time, span) {
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(span || 1)), 0), 8);
  const figure = time.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const date = start && new Date(Date.parse(`${start}Z`) + 1000 * time * seconds);
  if (!date || isNaN(date)) return `${unit} ${figure}`;
  const length = span * seconds, shown = length > 60 * 86400 ? 10 : length > 6 * 3600 ? 16 : 19;
  const moment = date.toISOString().slice(0, shown).replace("T", " ");
  return 1 <= seconds && seconds < 3600 && length >= 60 ? moment : `${unit} ${figure} (${moment})`;
}

class Replay {
  constructor(root, live) {
    Object.assign(this, { root, live, time: 0, playing: false, chosen: null, told: [] });
    this.canvas = element("canvas", { tabIndex: 0, role: "img" });
    this.map = new MarketMap(this.canvas);
    this.status = element("p", { className: "status" });
    this.storyBox = element("div", { className: "story", ariaLive: "polite" });
    this.follow = element("button", { type: "button", onclick: () => this.followNext() }, "Follow a customer");
    const signs = Object.entries(EXITS).map(([ending, [sign, colour]]) =>
      element("span", {}, element("b", { style: `color: ${colour}` }, sign), ` ${ENDINGS[ending]}`));
    const legend = element("p", { className: "legend" }, element("span", {}, "● customer"), element("span", {}, "▢ server"), ...signs, this.follow);
    this.mapPane = element("div", {}, this.status, element("div", {}, this.canvas), legend, this.storyBox);
    this.tabs = element("span", { className: "tabs" });
    root.replaceChildren(...(live ? [this.tabs] : this.controls()), this.mapPane);
    this.canvas.onclick = ({ offsetX, offsetY }) => (this.stretch ? this.choose(this.map.agentAt(offsetX, offsetY)) : this.zoom(true));
    this.canvas.onkeydown = (event) => this.key(event);
    new ResizeObserver(() => this.film && requestAnimationFrame(() => this.draw(0))).observe(root);
    root.replay = this;
  }

  controls() {
    this.button = element("button", { type: "button", className: "play", onclick: () => this.play(!this.playing) }, "Play");
    this.zoomer = element("button", { type: "button", onclick: () => this.zoom(!this.stretch) });
    const speeds = [0.25, 0.5, 1, 2, 4, 16].map((each) => element("option", { value: each, selected: each === 1 }, `${each}×`));
    this.speed = element("select", { ariaLabel: "Speed" }, ...speeds);
    this.slider = element("input", { type: "range", ariaLabel: "Time", step: "any", oninput: () => this.seek(+this.slider.value) });
    this.slider.onkeydown = (event) => this.key(event);
    [this.clock, this.marks] = [element("output"), new Marks((time) => this.seek(time))];
    const row = element("div", { className: "controls" }, this.button, this.speed, this.tabs, this.zoomer, this.clock);
    return [row, this.slider, this.marks.bar, this.marks.caption];
  }

  load(film) {
    this.film = film;
    if (!this.others) this.addViews();
    for (const { view } of this.others) view.show(film);
    const [first] = film.windows;
    this.whole = first && first.start <= film.start && first.end >= film.end;
    this.view(this.live || (!this.other && (this.whole || film.steady)) ? first : null);
    if (!this.live) return this.seek(this.stretch ? this.opening() : film.frames[0].time);
    this.told = [...this.told.filter((each) => each.time < this.range[0]), ...(this.chosen && this.map.floor ? this.map.floor.story(this.chosen) : [])];
    [this.time, this.pace] = [film.seconds ? this.range[0] : this.range[1], (this.range[1] - this.range[0]) / (film.seconds || 1)];
    this.until = performance.now() + 1200; // it goes on gliding a little, lest the next frame be late
    this.play(true);
  }

  // The first of the other views that suits the film is the one that opens.
  addViews() {
    this.others = VIEWS.filter((View) => View.suits(this.film)).map((View) => {
      const pane = this.root.appendChild(element("div"));
      return { title: View.title, pane, view: new View(pane, this) };
    });
    this.panes = [...this.others, { title: "Map", pane: this.mapPane }];
    for (const each of this.panes) each.tab = element("button", { type: "button", onclick: () => this.switchTo(each) }, each.title);
    if (this.others.length) this.tabs.append(...this.panes.map((each) => each.tab));
    this.reveal(this.panes[0]);
  }

  reveal(shown) {
    this.other = shown.view;
    for (const each of this.panes) [each.pane.hidden, each.tab.ariaPressed] = [each !== shown, each === shown];
  }

  switchTo(shown) {
    this.reveal(shown);
    if (!this.live) this.view(this.whole && !this.other ? this.film.windows[0] : null);
    this.draw(0);
  }

  // An empty floor says nothing, so a window opens when its first few customers are in.
  opening() {
    const starts = [...this.map.floor.allEvents()].filter((each) => each.name === "started");
    return starts[Math.min(Math.floor(starts.length / 4), 3 * this.map.slots.reduce((a, b) => a + b))]?.time ?? this.range[0];
  }

  // Shows a window of single customers, or with none the whole as flows.
  view(stretch) {
    const { film } = this, floor = stretch ? new Floor(film, stretch) : null;
    this.stretch = stretch;
    this.range = stretch ? [stretch.start, stretch.end] : [film.start, film.end];
    this.map.show(film, floor);
    this.follow.hidden = !stretch;
    if (this.live) return;
    const [start, end] = this.range, span = end - start;
    const lively = stretch && (span * LEAST_EVENTS_A_SECOND * FIELDS) / stretch.events.length;
    this.pace = stretch ? Math.min(Math.max(floor.meanService() / SERVICE_SECONDS, lively), span / 5) : span / OVERVIEW_SECONDS;
    Object.assign(this.slider, { min: start, max: end });
    this.zoomer.textContent = stretch ? "Show flows" : "Show customers";
    this.zoomer.hidden = !film.windows.length || Boolean(this.other);
    this.marks.show(film, this.range, stretch || this.whole || this.other ? [] : film.windows);
    this.choose(null);
  }

  zoom(closer) {
    const distance = ({ start, end }) => Math.max(start - this.time, this.time - end, 0);
    const [nearest] = this.film.windows.toSorted((a, b) => distance(a) - distance(b));
    if (this.live || (closer && !nearest)) return;
    this.view(closer ? nearest : null);
    this.seek(closer && distance(nearest) ? nearest.start : this.time);
  }

  // Goes to any time of the whole, as a click on a chart asks.
  goTo(time) {
    if (time < this.range[0] || time > this.range[1]) this.view(null);
    this.seek(time);
  }

  seek(time) {
    this.time = Math.min(Math.max(time, this.range[0]), this.range[1]);
    this.draw(0);
  }

  play(playing) {
    this.playing = playing;
    if (this.button) this.button.textContent = playing ? "Pause" : "Play";
    if (playing && !this.live && this.time >= this.range[1]) this.seek(this.range[0]);
    cancelAnimationFrame(this.request);
    let last = performance.now(), shown = 0;
    const frame = (now) => {
      const seconds = Math.min(Math.max(now - last, 1) / 1000, 0.1);
      last = now;
      this.time = Math.min(this.time + seconds * this.pace * (this.speed?.value ?? 1), this.range[1]);
      const over = this.live ? now > this.until : this.time >= this.range[1];
      if (over || !calm.matches || now - shown > 500) {
        shown = now;
        this.draw(over || calm.matches ? 0 : seconds);
      }
      if (over) this.play(false);
      else this.request = requestAnimationFrame(frame);
    };
    if (playing) this.request = requestAnimationFrame(frame);
  }

  key(event) {
    const step = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 10, PageDown: -10 }[event.key];
    if (event.key === "Enter" && this.stretch) this.followNext();
    else if (event.key === "Escape") this.choose(null);
    else if (this.live) return;
    else if (event.key === " ") this.play(!this.playing);
    else if (step) this.seek(this.time + (step * this.pace) / 2);
    else return;
    event.preventDefault();
  }

  followNext() {
    const present = [...this.map.spots.keys()].sort((a, b) => b - a);
    const id = present.find((each) => each < this.chosen?.id) ?? present[0];
    this.choose(id === undefined ? null : { id });
  }

  choose(agent) {
    this.chosen = agent;
    this.told = agent ? this.map.floor.story(agent) : [];
    this.draw(0);
  }

  // Returns where a customer is drawn, and what it is doing there; null if it is not present.
  locate(number) {
    const spot = this.map.spots.get(number - 1), { film } = this;
    if (!spot) return null;
    const { stream, state, server } = spot.person;
    return { x: spot.x, y: spot.y, state, server: server + 1, place: film.places[spot.at].name, stream: film.sources[film.streams[stream]].name };
  }

  words(time) {
    return timeInWords(this.film.clock, time, this.stretch ? Math.min(this.range[1] - this.range[0] || 1, 60 * this.pace || Infinity) : this.range[1] - this.range[0]);
  }

  draw(seconds) {
    if (!this.root.clientWidth) return;
    if (this.other) this.other.draw(this.time, seconds, this.live ? 440 : 560);
    else this.drawMap(seconds);
    if (this.live) return;
    this.slider.value = this.time;
    this.clock.textContent = this.slider.ariaValueText = this.words(this.time);
    this.marks.draw(this.time);
    this.root.dispatchEvent(new CustomEvent("replaytime", { detail: this.time, bubbles: true }));
  }

  drawMap(seconds) {
    const { time, film } = this, { places, retrying } = this.map.draw(time, seconds, !this.stretch || film.flowing, this.chosen);
    const total = (name) => count(places.reduce((sum, each) => sum + each[name], 0));
    const again = film.sources.some((each) => each.retries) ? `, ${count(retrying.reduce((a, b) => a + b))} retrying` : "";
    const status = `${this.stretch ? "" : "On average, "}${total("busy")} of ${total("staffed")} busy, ${total("waiting")} waiting${again}`;
    if (status !== this.status.textContent) {
      rewrite(this.status, status);
      const each = film.places.map(({ name }, at) => `${name}: ${count(places[at].busy)} busy, ${count(places[at].waiting)} waiting`);
      this.canvas.ariaLabel = `Map of ${film.sources.map(({ name }) => name).join(", ")}. ${each.join(". ")}`;
    }
    this.tell();
  }

  tell() {
    const { chosen, told } = this, passed = told.filter((each) => each.time <= this.time).length;
    const state = JSON.stringify([chosen, passed, told.length]);
    if (state === this.tellingOf) return;
    this.tellingOf = state;
    if (!chosen) return this.storyBox.replaceChildren();
    const who = "id" in chosen ? `Customer ${chosen.id + 1}` : `Server ${chosen.server + 1} at ${facilityName(this.film, chosen.facility)}`;
    const first = Math.max(Math.min(passed - STORY_LINES / 2, told.length - STORY_LINES), 0);
    const lines = told.slice(first, first + STORY_LINES).map(({ time, words }, at) =>
      element("li", { className: first + at < passed ? "" : "later" }, element("span", {}, this.words(time)), ` ${words}`));
    this.storyBox.replaceChildren(element("b", {}, who), element("ol", {}, ...lines));
  }
}
