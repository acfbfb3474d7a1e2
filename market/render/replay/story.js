// The story of one customer, from its arrival to its exit, or of one server. Live or in a replay alike.

const SPANS = [["days", 86400, 2], ["h", 3600, 2], ["min", 60, 1], ["s", 1, 1], ["ms", 0.001, 0]]; // name, seconds, least number
const SERVER_STEPS = 100; // of earlier live frames, that are kept

function sinceInWords({ unit, seconds }, span) {
  const figure = (value) => value.toLocaleString("en", value < 10 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });
  if (span <= 0) return "";
  if (unit === "Time") return `+${figure(span)}`;
  const [name, length] = SPANS.find(([, each, least]) => span * seconds >= least * each);
  return `+${figure((span * seconds) / length)} ${name}`;
}

function serverName(film, { facility, server }) {
  const at = film.facilities[facility], { name, several, servers } = film.places[at];
  const number = several ? film.facilities.slice(0, facility + 1).filter((each) => each === at).length : server + 1;
  return several || servers > 1 || server ? `${name}, number ${number}` : name;
}

// Returns the steps that a customer's events tell. Its retries are one step, and its exit is the last.
function customerSteps(film, events) {
  let tries = 0;
  return events.flatMap((event, at) => {
    const { name, time, stream, facility } = event, [before, next] = [events[at - 1], events[at + 1]];
    const atOnce = next?.time === time && next.name, source = film.sources[film.streams[stream]].name;
    const place = facility < 0 ? "in a shared queue" : `for ${film.places[film.facilities[facility]].name}`;
    const say = (words) => [{ time, words }];
    if (!before && name !== "arrived") return say(`Came before the recording, and is ${STATES[name]} (${source})`);
    switch (name) {
      case "arrived":
        return say(`Arrives (${source})`);
      case "moved":
        tries = 0;
        return say(before.name === "served" ? `Goes on to ${source}` : `Turns to ${source} instead`);
      case "refused": {
        if (atOnce === "rejected" || tries++) return [];
        const dispatched = reasonOf(film, { ...event, name: "rejected" }) === "no_provider";
        return say(`${dispatched ? "Finds no provider free" : "Is refused"}, and keeps trying`);
      }
      case "admitted":
        return [...(tries ? say(`Gets through at try ${tries + 1}`) : []), ...(atOnce === "started" ? [] : say(`Waits ${place}`))];
      case "started":
        return say({ interrupted: "Service resumes", held: "Starts the second stage" }[before.name] ?? `Starts service (${serverName(film, event)})`);
      case "interrupted":
        return say("Is interrupted for one with priority, and waits");
      case "held":
        return atOnce ? [] : say("Waits for the second stage");
      default: {
        const [, words] = REASONS[reasonOf(film, event)];
        return next ? say(capital(words)) : [{ time, words: `Leaves: ${words}`, last: true }];
      }
    }
  });
}

function serverSteps({ events, stretch }, chosen) {
  return events.flatMap(({ name, time, customer, facility, server }) => {
    const duty = time > stretch.start ? "Comes on duty" : "Is on duty";
    const words = { on_duty: duty, off_duty: "Goes off duty", started: `Serves customer ${count(customer + 1)}` }[name];
    return words && facility === chosen.facility && server === chosen.server ? [{ time, words, opening: time === stretch.start }] : [];
  });
}

class Story {
  // `timeInWords` tells a moment, and `follow` picks a customer.
  constructor(timeInWords, follow) {
    this.timeInWords = timeInWords;
    this.heading = element("b");
    this.button = element("button", { type: "button", onclick: follow });
    this.hint = element("p");
    this.list = element("ol", { ariaLive: "polite", tabIndex: 0 });
    this.box = element("div", { className: "story" }, element("div", {}, this.heading, this.button), this.hint, this.list);
    this.choose(null);
  }

  // Begins the story of a customer, `{ id }`, or a server, `{ facility, server }`; or of nobody.
  choose(chosen, floor) {
    Object.assign(this, { chosen, events: [], steps: [], origin: null });
    this.button.textContent = chosen ? "Next" : "Follow a customer";
    this.heading.textContent = "";
    this.hint.textContent = chosen ? "" : "Or click a customer or a server.";
    this.list.replaceChildren();
    if (chosen) this.extend(floor.film, floor);
  }

  // Takes in what a film has of the story. A live film adds to what the earlier ones told.
  extend(film, floor) {
    const { chosen } = this;
    if (!chosen || this.steps.at(-1)?.last) return;
    if ("id" in chosen) this.extendCustomer(film, floor);
    else if (floor) this.extendServer(film, floor);
    this.list.replaceChildren(...this.steps.map(({ when, words }) => element("li", {}, element("span", {}, when), words)));
    this.passed = null;
  }

  extendCustomer(film, floor) {
    const own = (events) => events.filter((each) => each.customer === this.chosen.id);
    const [whole, seen] = [own(eventsIn(film, film.stories, film.start)), own(floor?.events ?? [])];
    this.events = [whole, this.events, seen].reduce((best, each) => (each.length > best.length ? each : best));
    const [{ time: first }] = this.events, steps = customerSteps(film, this.events);
    this.steps = steps.map((each) => ({ ...each, when: sinceInWords(film.clock, each.time - first) }));
    if (!steps.at(-1).last && !(film.live && seen.length)) this.steps.push({ time: steps.at(-1).time, when: "", words: "No more of it was recorded" });
    this.heading.textContent = `Customer ${count(this.chosen.id + 1)}`;
    this.hint.textContent = this.timeInWords(first);
  }

  // Each live window opens with what the server is doing, which may be told already.
  extendServer(film, floor) {
    const told = this.steps.slice(-SERVER_STEPS), origin = (this.origin ??= floor.stretch.start);
    const isNews = ({ opening, words }) => !(opening && told.length && (words === "Is on duty" || words === told.at(-1).words));
    const timed = (each) => ({ ...each, when: sinceInWords(film.clock, each.time - origin) });
    this.steps = [...told, ...serverSteps(floor, this.chosen).filter(isNews).map(timed)];
    this.heading.textContent = `Server (${serverName(film, this.chosen)})`;
    this.hint.textContent = this.timeInWords(origin);
  }

  // Greys the steps that come after a time, and scrolls to the last of the others.
  draw(time) {
    const passed = this.steps.filter((each) => each.time <= time).length, lines = [...this.list.children];
    if (passed === this.passed) return;
    this.passed = passed;
    lines.forEach((line, at) => line.classList.toggle("later", at >= passed));
    const now = lines[passed - 1];
    this.list.scrollTop = now ? now.offsetTop + now.offsetHeight - 0.8 * this.list.clientHeight : 0;
  }
}
