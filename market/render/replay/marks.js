// The marks under the time slider, and the caption for the time that is shown.

class Marks {
  // `seek` moves the player to a time.
  constructor(seek) {
    this.seek = seek;
    this.bar = element("div", { className: "marks" });
    this.caption = element("p", { className: "caption" });
  }

  // Shows the film's marks within a range of time, and the `windows` that have single customers.
  show(film, [start, end], windows) {
    this.marks = film.marks;
    const share = (time) => `${(100 * (Math.min(Math.max(time, start), end) - start)) / (end - start)}%`;
    const traced = windows.map((each) => ({ time: each.start, until: each.end, sort: "window", words: "Single customers can be shown here" }));
    this.bar.replaceChildren(
      ...[...traced, ...film.marks].filter(({ time, until }) => (until ?? time) >= start && time <= end).map(({ time, until, sort, words }) =>
        element("i", { className: sort, title: words, style: `left: ${share(time)}; width: calc(${share(until ?? time)} - ${share(time)})`, onclick: () => this.seek(time) })));
  }

  draw(time) {
    const passed = this.marks.filter((each) => each.time <= time);
    const mark = passed.findLast((each) => each.sort === "trouble" && time <= each.until) ?? passed.findLast((each) => each.sort !== "trouble");
    Object.assign(this.caption, { className: `caption ${mark?.sort ?? ""}`, hidden: !this.marks.length });
    rewrite(this.caption, mark?.words ?? "");
  }
}
