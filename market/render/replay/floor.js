// Who is where at any time of one window of the trace, and who has left by then.

const FIELDS = 6; // time, event, customer, stream, facility, server
const STATES = {
  arrived: "arriving", moved: "arriving", admitted: "waiting", interrupted: "waiting",
  held: "waiting", refused: "retrying", started: "in service",
};

function latest(list, time) {
  return list.findLast((each) => each.time <= time) ?? list[0];
}

// `rows` has the events one after another, with their times since `start`.
function eventAt(film, rows, at, start) {
  const [since, code, customer, stream, facility, server] = rows.slice(at, at + FIELDS);
  return { time: start + since, name: film.events[code], customer, stream, facility, server };
}

function eventsIn(film, rows, start) {
  return Array.from({ length: rows.length / FIELDS }, (_, at) => eventAt(film, rows, at * FIELDS, start));
}

class Floor {
  constructor(film, stretch) {
    this.film = film;
    this.stretch = stretch;
    this.events = eventsIn(film, stretch.events, stretch.start);
    this.rewind();
  }

  rewind() {
    this.people = new Map(); // in the order in which they took their present places
    this.duty = new Map(); // by facility, the servers at work
    this.left = structuredClone(this.stretch.left);
    this.next = 0;
    this.time = -Infinity;
  }

  // Returns those who left on the way. One who follows a link does so at once, and has not left.
  goTo(time) {
    if (time < this.time) this.rewind();
    const { film, events } = this, gone = new Map();
    for (; this.next < events.length && events[this.next].time <= time; this.next++) {
      const event = events[this.next], { name, customer, stream, facility, server } = event;
      if (name === "on_duty" || name === "off_duty") {
        if (!this.duty.has(facility)) this.duty.set(facility, new Set());
        this.duty.get(facility)[name === "on_duty" ? "add" : "delete"](server);
        continue;
      }
      this.people.delete(customer);
      gone.delete(customer);
      if (name in STATES) this.people.set(customer, { id: customer, stream, facility, server, state: STATES[name] });
      else gone.set(customer, { id: customer, source: film.streams[stream], reason: reasonOf(film, event) });
    }
    for (const { source, reason } of this.left ? gone.values() : []) {
      (this.left[reason] ??= [])[source] = (this.left[reason][source] ?? 0) + 1;
    }
    this.time = time;
    return [...gone.values()];
  }

  // Returns each place's figures now. A server beyond those that it is given leaves after the work in hand.
  tally(links) {
    const { film } = this, places = film.places.map(() => ({ busy: 0, staffed: 0, apart: 0, waiting: 0 }));
    const sources = film.sources.map(() => ({ waiting: 0, retrying: 0 }));
    const isApart = (facility) => links.apart[facility] === "1";
    for (const [facility, servers] of this.duty) places[film.facilities[facility]][isApart(facility) ? "apart" : "staffed"] += servers.size;
    for (const { stream, facility, state } of this.people.values()) {
      const place = places[film.facilities[facility]];
      if (place) place.occupied = true;
      if (state === "retrying") sources[film.streams[stream]].retrying++;
      else if (state === "waiting") (place ?? sources[film.streams[stream]]).waiting++;
      else if (state === "in service" && !isApart(facility)) place.busy++;
    }
    const [, given, recruits] = this.stretch.staff.findLast(([time]) => time <= this.time) ?? [0, [], []];
    places.forEach((place, at) => {
      const leaving = Math.max(place.staffed - (given[at] ?? Infinity), 0);
      Object.assign(place, { leaving, staffed: place.staffed - leaving, busy: Math.max(place.busy - leaving, 0), recruits: recruits[at] ?? 0 });
    });
    return { places, sources, left: this.left };
  }

  // The mean length of a service, by which the pace of playing is set.
  meanService() {
    const begun = new Map();
    let total = 0, count = 0;
    for (const { name, customer, time } of this.events) {
      if (name === "started") begun.set(customer, time);
      if (name === "served" && begun.has(customer)) [total, count] = [total + time - begun.get(customer), count + 1];
    }
    return count && total / count;
  }
}

// Returns the same figures as means over a frame. Those who can wait at several places count at their source.
function meanTally(film, frame, links, time) {
  const places = film.places.map((_, at) => {
    const [busy, staffed, apart, recruits] = frame.places[at] ?? [0, 0, 0, 0];
    return { busy, staffed, apart, recruits, leaving: 0, waiting: 0, occupied: busy > 0 };
  });
  const sources = film.sources.map((_, at) => {
    const [, , , waiting, retrying] = frame.sources[at] ?? [0, 0, 0, 0, 0], uses = links.uses[at] ?? [];
    if (uses.length === 1) places[uses[0]].waiting += waiting;
    return { waiting: uses.length === 1 ? 0 : waiting, retrying };
  });
  return { places, sources, left: frame.left && (film.frames.findLast((each) => each.time <= time)?.left ?? {}) };
}
