// Draws the market on a canvas: single customers from the trace, or flows and queue sizes.

const [INK, SOFT, LINE, IDLE, BUSY] = ["#1f2937", "#566070", "#c9cfd8", "#e8ebf0", "#9cc7e3"];
const [DOT, FADE, GLIDE, MOST_EXITS, MOST_IN_LANE, MOST_QUEUED] = [4, 0.9, 9, 200, 120, 1000];
const FLOWS = ["joined", "served", "lost"]; // in a frame

const count = (value) => (value < 10 && value % 1 ? value.toFixed(1) : Math.round(value).toLocaleString("en"));

// Returns what a box says of the servers that its figures leave out.
function notesOn({ leaving, recruits, apart }) {
  const notes = [[leaving, "more leaving"], [recruits, "being recruited"], [apart, "not in the network"]];
  return notes.filter(([number]) => number >= 0.5).map(([number, words]) => `${count(Math.round(number))} ${words}`);
}

function staffInWords({ busy, staffed }) {
  return staffed ? `${count(busy)} of ${count(staffed)} busy` : "Closed";
}

class MarketMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.exits = [];
    this.spots = new Map(); // where each customer is drawn
    this.slots = []; // for each facility, the servers that it has room for
    this.needs = []; // for each place, what `layOut` asks. Its room only grows, so that the map stays still.
    this.phase = 0;
  }

  // `floor` has the single customers, if they are shown.
  show(film, floor) {
    [this.film, this.floor] = [film, floor];
    const served = floor?.events.filter((each) => each.server >= 0) ?? [], cells = film.places.map(() => 0);
    this.slots = film.facilities.map((at, facility) => Math.max(this.slots[facility] ?? 1, film.places[at].several ? 1 : film.places[at].servers));
    for (const { facility, server } of served) this.slots[facility] = Math.max(this.slots[facility], server + 1);
    this.firstCell = film.facilities.map((at, facility) => (cells[at] += this.slots[facility]) - this.slots[facility]);
    this.needs = film.places.map(({ servers }, at) => {
      const notes = film.frames.map(({ places }) => notesOn({ apart: places[at]?.[2], recruits: places[at]?.[3] }).length);
      return { cells: Math.max(this.needs[at]?.cells ?? 1, servers), notes: Math.max(this.needs[at]?.notes ?? 0, ...notes) };
    });
    for (const { facility, server } of served) {
      const need = this.needs[film.facilities[facility]];
      need.cells = Math.max(need.cells, this.firstCell[facility] + server + 1);
    }
  }

  // Lays the map out again if its boxes, their links or its room have changed.
  fit({ places }, room) {
    const { uses, onward, overflow } = this.links, width = this.canvas.parentNode.clientWidth;
    this.needs.forEach((need, at) => {
      need.shown = Boolean(places[at].occupied) || uses.some((each) => each.includes(at));
      need.notes = Math.max(need.notes, notesOn(places[at]).length);
    });
    const wanted = JSON.stringify([uses, onward, overflow, this.needs, this.film.sources, width, room]);
    if (wanted === this.laidOut) return;
    this.laidOut = wanted;
    this.layout = layOut(this.film, this.links, this.needs, width, room, this.context);
    // In the same space its height never shrinks, so that the page does not jump while it plays.
    this.height = Math.max(this.layout.height, width === this.width && room >= this.room ? this.height : 0);
    [this.width, this.room] = [width, room];
    const size = [width, this.height].map((each) => Math.round(each * devicePixelRatio));
    if (size[0] !== this.canvas.width || size[1] !== this.canvas.height) [this.canvas.width, this.canvas.height] = size;
    this.canvas.style.height = `${this.height}px`;
  }

  // `seconds` have passed since the last frame; with none, everyone jumps to its place. Returns the figures drawn.
  draw(time, seconds, room, chosen) {
    const { context, film, floor } = this, frame = film.frames.find((each) => each.time >= time) ?? film.frames.at(-1);
    this.links = latest(film.links, time);
    const gone = floor?.goTo(time) ?? [], tally = floor ? floor.tally(this.links) : meanTally(film, frame, this.links, time);
    this.fit(tally, room);
    this.dots = floor ? this.moveCustomers(seconds) : this.meanDots(frame, tally);
    this.phase += seconds;
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.textBaseline = "middle";
    for (const route of this.layout.routes) this.drawLink(route, (!floor || film.flowing) && frame);
    for (const box of this.layout.boxes) this.drawBox(box, tally);
    this.drawServers(tally);
    this.drawDots();
    this.drawExits(gone, seconds);
    this.drawChosen(chosen);
    return tally;
  }

  chipSpot(source) {
    const box = this.layout.ofSource[source], chip = box.chips.find((each) => each.source === source);
    return { x: box.x + chip.x + 4, y: box.y + chip.y, radius: DOT, box };
  }

  // Returns a function that gives the next spot in a lane of a box, or above a single provider's cell.
  queueing() {
    const lengths = new Map();
    return (box, lane, cell) => {
      const queue = `${box.column} ${box.y} ${lane} ${cell}`, rank = lengths.get(queue) ?? 0;
      lengths.set(queue, rank + 1);
      if (cell === undefined) {
        const last = Math.floor((box.w - 2 * PAD - 88) / 10);
        return { x: box.x + PAD + DOT + 10 * Math.min(rank, last), y: box.y + box.lanes[lane], radius: lane === "waiting" ? DOT : 3, box };
      }
      const [x, y] = cellAt(box, cell), row = Math.min(Math.floor(rank / 3), 1);
      return { x: x + box.size * 0.26 * ((rank % 3) - 1), y: y - box.size * (0.62 + 0.25 * row), radius: box.size * 0.11, box };
    };
  }

  // Moves each customer towards its place, and returns their dots by source.
  moveCustomers(seconds) {
    const { film, layout } = this, dots = film.sources.map(() => []), spots = new Map(), queue = this.queueing();
    const step = seconds ? 1 - Math.exp(-GLIDE * seconds) : 1;
    for (const person of this.floor.people.values()) {
      const { id, state, facility } = person, source = film.streams[person.stream];
      const box = facility < 0 ? layout.ofSource[source] : layout.ofPlace[film.facilities[facility]];
      let goal;
      if (state === "in service") {
        const [x, y] = cellAt(box, this.firstCell[facility] + person.server);
        goal = { x, y, radius: Math.min(box.size * 0.27, 8), box };
      } else if (state === "arriving") goal = this.chipSpot(source);
      else goal = queue(box, state === "retrying" && box.lanes.retrying ? state : "waiting", box.tall > 1 ? this.firstCell[facility] : undefined);
      const { x, y } = this.spots.get(id) ?? this.chipSpot(source);
      spots.set(id, Object.assign(goal, { x: x + (goal.x - x) * step, y: y + (goal.y - y) * step, person }));
      dots[source].push(goal);
    }
    [this.former, this.spots] = [this.spots, spots];
    return dots;
  }

  // Returns a dot for each who waits or retries in a frame's mean, as far as they fit.
  meanDots(frame, { places }) {
    const queue = this.queueing(), waitingAt = new Map();
    this.spots = new Map();
    return frame.sources.map(([, , , waiting, retrying], source) => {
      const box = this.layout.ofSource[source], before = waitingAt.get(box) ?? 0, ahead = Math.round(before), dots = [];
      const queues = box.tall > 1 ? Math.max(Math.round(places[box.place].staffed + places[box.place].apart), 1) : 0;
      waitingAt.set(box, before + waiting);
      for (let rank = ahead; rank < Math.min(Math.round(before + waiting), queues ? Math.min(6 * queues, MOST_QUEUED) : MOST_IN_LANE); rank++) {
        dots.push(queue(box, "waiting", queues ? rank % queues : undefined));
      }
      for (let rank = 0; box.lanes.retrying && rank < Math.min(Math.round(retrying), MOST_IN_LANE); rank++) dots.push(queue(box, "retrying"));
      return dots;
    });
  }

  // A link has the colour of the source to which it leads. With a frame, its width and its dots show the rate.
  drawLink({ source, target, flow, share, points }, frame) {
    const { context, film } = this, { colour } = film.sources[target], lengths = legs(points), length = sum(lengths);
    const weight = frame ? Math.sqrt((share * (frame.sources[source]?.[FLOWS.indexOf(flow)] ?? 0)) / film.busiest) : 0;
    Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5 + 4 * weight, globalAlpha: 0.5 });
    context.setLineDash(flow === "lost" ? [4, 3] : []);
    context.beginPath();
    context.moveTo(...points[0]);
    for (let at = 1; at < points.length - 1; at++) context.arcTo(...points[at], ...points[at + 1], Math.min(5, lengths[at - 1] / 2, lengths[at] / 2));
    const [[x, y], [backX, backY]] = [points.at(-1), pointAlong(points, length - 7)];
    context.lineTo(backX, backY);
    context.stroke();
    context.setLineDash([]);
    context.globalAlpha = 1;
    context.beginPath();
    context.moveTo(x, y);
    for (const side of [-0.65, 0.65]) context.lineTo(backX + side * (y - backY), backY - side * (x - backX));
    context.fill();
    const moving = Math.ceil((weight * length) / 24);
    for (let at = 0; at < moving; at++) {
      context.beginPath();
      context.arc(...pointAlong(points, ((at * length) / moving + this.phase * 45) % (length - 5)), 2.4, 0, 7);
      context.fill();
    }
  }

  write(words, x, y, colour, weight = "", textAlign = "left", most = undefined) {
    Object.assign(this.context, { fillStyle: colour, font: weight + FONT, textAlign });
    this.context.fillText(words, x, y, most);
  }

  drawBox(box, tally) {
    const { context, film } = this, { x, y, w, h } = box, place = tally.places[box.place], inner = w - 2 * PAD;
    Object.assign(context, { fillStyle: place?.staffed ? "#fff" : "#f6f7f9", strokeStyle: LINE, lineWidth: 1 });
    context.beginPath();
    context.roundRect(x, y, w, h, 10);
    context.fill();
    context.stroke();
    box.title.forEach((line, at) => this.write(line, x + PAD, y + PAD - 2 + ROW * (at + 0.5), INK, BOLD));
    for (const chip of box.chips) {
      context.fillStyle = film.sources[chip.source].colour;
      context.fillRect(x + chip.x, y + chip.y - 4, 8, 8);
      this.write(chip.label, x + chip.x + 12, y + chip.y, INK);
    }
    for (const [lane, at] of Object.entries(box.lanes)) {
      const number = (place?.[lane] ?? 0) + sum(box.sources.map((each) => tally.sources[each][lane]));
      if (at && (number || box.chips.length)) this.write(`${count(number)} ${lane}`, x + w - PAD, y + at, SOFT, "", "right");
    }
    if (!place) return;
    const lines = [staffInWords(place), ...notesOn(place)];
    (inner < ONE_LINE ? lines : [lines.join("; ")]).forEach((line, at) => this.write(line, x + PAD, y + box.foot + ROW * at, at ? SOFT : INK, "", "left", inner));
  }

  // A square for each server at work. That of a provider who is not in the network is only an outline.
  drawServers(tally) {
    const { context, film, layout, floor } = this, [idle, busy, outside] = [new Path2D(), new Path2D(), new Path2D()];
    const square = (path, box, cell) => {
      const [x, y] = cellAt(box, cell), half = box.size * 0.43;
      if (half > 5) path.roundRect(x - half, y - half, 2 * half, 2 * half, half / 2.5);
      else path.rect(x - half, y - half, 2 * half, 2 * half);
    };
    for (const [facility, servers] of floor?.duty ?? []) {
      const box = layout.ofPlace[film.facilities[facility]], path = this.links.apart[facility] === "1" ? outside : idle;
      for (const server of box ? servers : []) square(path, box, this.firstCell[facility] + server);
    }
    for (const box of floor ? [] : layout.ofPlace.filter(Boolean)) {
      const { busy: working, staffed, apart } = tally.places[box.place];
      for (let cell = 0; cell < Math.round(staffed + apart); cell++) square(cell < Math.round(working) ? busy : cell < Math.round(staffed) ? idle : outside, box, cell);
    }
    for (const [path, colour] of [[idle, IDLE], [busy, BUSY]]) {
      context.fillStyle = colour;
      context.fill(path);
    }
    Object.assign(context, { strokeStyle: LINE, lineWidth: 1 });
    context.stroke(outside);
  }

  drawDots() {
    const { context } = this;
    this.dots.forEach((own, source) => {
      context.fillStyle = this.film.sources[source].colour;
      context.beginPath();
      for (const { x, y, radius } of own) {
        if (radius < 2.5) context.rect(x - radius, y - radius, 2 * radius, 2 * radius);
        else {
          context.moveTo(x + radius, y);
          context.arc(x, y, radius, 0, 7);
        }
      }
      context.fill();
    });
  }

  drawExits(gone, seconds) {
    const fresh = gone.slice(-MOST_EXITS).map(({ id, source, reason }) => {
      const { x, y, radius } = this.former.get(id) ?? this.chipSpot(source);
      return { x, y, way: REASONS[reason][0], age: 0, small: radius < 2.9 };
    });
    this.exits = seconds ? [...this.exits, ...fresh].filter((each) => (each.age += seconds) < FADE).slice(-MOST_EXITS) : [];
    for (const { x, y, way, age, small } of this.exits) {
      const [sign, colour, across, down] = EXITS[way], along = age / FADE;
      if (small && way === "served") continue; // among very many, only the losses stand out
      this.context.globalAlpha = 1 - along ** 2;
      this.write(sign, x - 5 + across * along, y + down * along, colour, "700 ");
    }
    this.context.globalAlpha = 1;
  }

  spotOf(chosen) {
    if ("id" in chosen) return this.spots.get(chosen.id);
    const box = this.layout.ofPlace[this.film.facilities[chosen.facility]];
    if (!box) return undefined;
    const [x, y] = cellAt(box, this.firstCell[chosen.facility] + chosen.server);
    return { x, y, radius: box.size * 0.45 };
  }

  drawChosen(chosen) {
    const spot = chosen && this.floor && this.spotOf(chosen);
    if (!spot) return;
    Object.assign(this.context, { strokeStyle: INK, lineWidth: 2 });
    this.context.beginPath();
    this.context.arc(spot.x, spot.y, spot.radius + 4, 0, 7);
    this.context.stroke();
  }

  // Returns the customer at a point, or else the server.
  agentAt(x, y) {
    const distance = (agent) => {
      const spot = this.spotOf(agent);
      return spot ? Math.hypot(spot.x - x, spot.y - y) - spot.radius : Infinity;
    };
    const nearest = (agents, reach) =>
      agents.map((each) => [distance(each), each]).filter(([far]) => far < reach).sort((a, b) => a[0] - b[0])[0]?.[1];
    const servers = [...this.floor.duty].flatMap(([facility, own]) => [...own].map((server) => ({ facility, server })));
    return nearest([...this.spots.keys()].map((id) => ({ id })), 3) ?? nearest(servers, 2) ?? null;
  }
}
