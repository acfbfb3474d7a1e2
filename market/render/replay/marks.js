// The marks under the time slider, and the caption for the time that is shown.

const RECENT = 0.1; // of the run: so long does an event stay in the caption, beside the next or any trouble

// Returns the marks to tell of at a time: the first and the last two recent ones, or else present trouble, or else the last event.
function marksToTell(marks, time, span) {
  const passed = marks.filter((each) => each.time <= time), events = passed.filter((each) => each.sort !== "trouble");
  const trouble = passed.filter((each) => each.sort === "trouble" && time <= each.until).slice(-1);
  const recent = [...events, ...trouble].filter((each) => time - each.time <= RECENT * span).sort((a, b) => a.time - b.time);
  return [recent.filter((_, at) => !at || at >= recent.length - 2), trouble, events.slice(-1)].find((each) => each.length) ?? [];
}

// Writes marks into a caption, each after its time.
function tellMarks(caption, marks, clock, span) {
  const told = marks.map(({ time, words, sort }) => [timeInWords({ ...clock, start: null }, time, span), words, sort]);
  if (caption.told === JSON.stringify(told)) return;
  caption.told = JSON.stringify(told);
  caption.style.minHeight = `${caption.offsetHeight}px`; // it keeps its room, so that the picture does not jump
  caption.replaceChildren(...told.map(([when, words, sort]) => element("span", { className: sort }, element("b", {}, when), ` ${words} `)));
}

class Marks {
  // `seek` moves the player to a time.
  constructor(seek) {
    this.seek = seek;
    this.bar = element("div", { className: "marks" });
    this.caption = element("p", { className: "caption" });
  }

  // Shows the film's marks within a range of time, and the `windows` that have single customers.
  show(film, [start, end], windows) {
    this.film = film;
    this.caption.hidden = !film.marks.length;
    const share = (time) => `${(100 * (Math.min(Math.max(time, start), end) - start)) / (end - start)}%`;
    const traced = windows.map((each) => ({ time: each.start, until: each.end, sort: "window", words: "Single customers can be shown here" }));
    // Of marks that overlap, the earliest lies on top, so that a click goes to where they begin.
    this.bar.replaceChildren(
      ...[...traced, ...film.marks].filter(({ time, until }) => (until ?? time) >= start && time <= end).map(({ time, until, sort, words }, at, all) =>
        element("i", { className: sort, title: words, style: `z-index: ${until ? 0 : all.length - at}; left: ${share(time)}; width: calc(${share(until ?? time)} - ${share(time)})`, onclick: () => this.seek(time) })));
  }

  draw(time) {
    const { marks, clock, start, end } = this.film;
    tellMarks(this.caption, marksToTell(marks, time, end - start), clock, end - start);
  }
}
