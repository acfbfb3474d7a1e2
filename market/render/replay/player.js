// The controls around the map. A report's player has the clock; a live one follows its model.
// Users' names reach the page only as text content, or on the canvas.

const OVERVIEW_SECONDS = 30, SERVICE_SECONDS = 1.6, LEAST_EVENTS_A_SECOND = 3;
const BESIDE = 720; // the width from which the counts and the story stand beside the map
const BENEATH = 130; // the height that they take under a narrower map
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
    Object.assign(this, { root, live, time: 0, playing: false });
    this.canvas = element("canvas", { tabIndex: 0, role: "img" });
    this.map = new MarketMap(this.canvas);
    this.status = element("p", { className: "status" });
    this.exits = new ExitCount();
    this.story = new Story((time) => this.words(time), () => this.followNext());
    this.legend = element("p", { className: "legend" });
    this.drawing = element("div", { className: "drawing" }, this.status, element("div", {}, this.canvas), this.legend);
    this.mapPane = element("div", { className: "stage" }, this.drawing, element("aside", {}, this.exits.table, this.story.box));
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
    this.exits.show(film);
    this.showLegend();
    const [first] = film.windows;
    this.whole = first && first.start <= film.start && first.end >= film.end;
    this.view(this.live || (!this.other && (this.whole || film.steady)) ? first : null);
    if (!this.live) return this.seek(this.stretch ? this.opening() : film.frames[0].time);
    [this.time, this.pace] = [film.seconds ? this.range[0] : this.range[1], (this.range[1] - this.range[0]) / (film.seconds || 1)];
    this.story.extend(film, this.map.floor);
    this.measure();
    this.until = performance.now() + 1200; // it goes on gliding a little, lest the next frame be late
    this.play(true);
  }

  showLegend() {
    const some = (has) => this.film.links.some(has);
    const signs = [
      ["dot", "customer", true], ["square", "server", true], ["outline", "not in the network", some((each) => each.apart)],
      ["solid", "next step", some((each) => each.onward.length || each.uses.some((own) => own.length > 1))],
      ["dashed", "overflow", some((each) => each.overflow.length)],
    ];
    this.legend.replaceChildren(...signs.filter((each) => each[2]).map(([className, words]) => element("span", {}, element("i", { className }), words)));
  }

  // Finds the height that is left for the view in front, so that all of the player fits the screen.
  measure() {
    const { root, drawing, canvas } = this, beside = root.clientWidth >= BESIDE, pane = this.panes.find((each) => !each.pane.hidden).pane;
    root.classList.toggle("beside", beside);
    const whole = this.film.height ?? Math.min(Math.max(innerHeight - 130, 440), 720);
    this.room = whole - (root.offsetHeight - pane.offsetHeight) - (beside || this.other || !this.live ? 0 : BENEATH);
    this.mapRoom = this.room - (drawing.offsetHeight - canvas.offsetHeight);
    root.style.setProperty("--room", `${this.room}px`);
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
    const starts = this.map.floor.events.filter((each) => each.name === "started");
    return starts[Math.min(Math.floor(starts.length / 4), 3 * this.map.slots.reduce((a, b) => a + b))]?.time ?? this.range[0];
  }

  // Shows a window of single customers, or with none the whole as flows.
  view(stretch) {
    const { film } = this, floor = stretch ? new Floor(film, stretch) : null;
    this.stretch = stretch;
    this.range = stretch ? [stretch.start, stretch.end] : [film.start, film.end];
    this.map.show(film, floor);
    this.story.button.disabled = !film.windows.length;
    if (this.live) return;
    const [start, end] = this.range, span = end - start;
    const lively = stretch && (span * LEAST_EVENTS_A_SECOND * FIELDS) / stretch.events.length;
    this.pace = stretch ? Math.min(Math.max(floor.meanService() / SERVICE_SECONDS, lively), span / 5) : span / OVERVIEW_SECONDS;
    Object.assign(this.slider, { min: start, max: end });
    this.zoomer.textContent = stretch ? "Show flows" : "Show customers";
    this.zoomer.hidden = !film.windows.length || Boolean(this.other);
    this.marks.show(film, this.range, stretch || this.whole || this.other ? [] : film.windows);
    this.story.choose(null);
  }

  zoom(closer) {
    const distance = ({ start, end }) => Math.max(start - this.time, this.time - end, 0);
    const [nearest] = this.film.windows.toSorted((a, b) => distance(a) - distance(b));
    if (this.live || (closer && !nearest)) return;
    this.view(closer ? nearest : null);
    this.seek(closer && distance(nearest) ? this.opening() : this.time);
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
    if (event.key === "Enter") this.followNext();
    else if (event.key === "Escape") this.choose(null);
    else if (this.live) return;
    else if (event.key === " ") this.play(!this.playing);
    else if (step) this.seek(this.time + (step * this.pace) / 2);
    else return;
    event.preventDefault();
  }

  // Follows the latest customer to come, and at each further call the one before.
  followNext() {
    if (!this.stretch) this.zoom(true);
    const present = [...this.map.spots.keys()].sort((a, b) => b - a), { events = [] } = this.map.floor ?? {};
    const passing = events.find((each) => each.customer >= 0 && each.time >= this.time) ?? events.findLast((each) => each.customer >= 0);
    const id = present.find((each) => each < this.story.chosen?.id) ?? present[0] ?? passing?.customer;
    this.choose(id === undefined ? null : { id });
  }

  choose(agent) {
    this.story.choose(agent, this.map.floor);
    this.draw(0);
  }

  // Returns where a customer is drawn, and what it is doing there; null if it is not present.
  locate(number) {
    const spot = this.map.spots.get(number - 1), { film } = this;
    if (!spot) return null;
    const { stream, state, server } = spot.person;
    return { x: spot.x, y: spot.y, state, server: server + 1, place: film.places[spot.box.place]?.name, stream: film.sources[film.streams[stream]].name };
  }

  words(time) {
    return timeInWords(this.film.clock, time, this.stretch ? Math.min(this.range[1] - this.range[0] || 1, 60 * this.pace || Infinity) : this.range[1] - this.range[0]);
  }

  draw(seconds) {
    const { root, time } = this;
    if (!root.clientWidth || root.replay !== this) return;
    if (!this.live) {
      this.slider.value = time;
      this.clock.textContent = this.slider.ariaValueText = this.words(time);
      this.marks.draw(time);
      root.dispatchEvent(new CustomEvent("replaytime", { detail: time, bubbles: true }));
    }
    if (!seconds) this.measure();
    if (this.other) this.other.draw(time, seconds, this.room);
    else this.drawMap(seconds);
  }

  drawMap(seconds) {
    const { time, film, story } = this, { places, sources, left } = this.map.draw(time, seconds, this.mapRoom, story.chosen);
    const total = (name) => count(sum([...places, ...sources].map((each) => each[name] ?? 0)));
    const again = film.sources.some((each) => each.retries) ? `, ${total("retrying")} retrying` : "";
    rewrite(this.status, `${this.stretch ? "" : "On average, "}${total("busy")} of ${total("staffed")} busy, ${total("waiting")} waiting${again}`);
    const boxes = places.flatMap((each, at) =>
      this.map.layout.ofPlace[at] ? [`${film.places[at].name}: ${[staffInWords(each), ...notesOn(each), `${count(each.waiting)} waiting`].join(", ")}`] : []);
    this.canvas.ariaLabel = `Map of ${film.sources.map(({ name }) => name).join(", ")}. ${boxes.join(". ")}`;
    this.exits.draw(left);
    story.draw(this.live || time < this.range[1] ? time : Infinity);
  }
}
