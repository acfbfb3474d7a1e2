// Where each box goes on the map: in columns, by its distance from the way in, and within a given height.
// A box is a place with the sources that use only it; or a source that has several places, or none.

const FONT = '12px system-ui, -apple-system, "Segoe UI", Helvetica, Arial, sans-serif', BOLD = "600 ";
const [NARROWEST, GUTTER, GAP, PAD, ROW] = [134, 34, 18, 8, 16];
const CELL_HEIGHTS = [400, 300, 220, 160, 120, 90, 64, 44, 30, 20]; // what a box may give to its servers
const ONE_LINE = 520; // a box so wide has its notes beside its figures

// Returns for each source how many links lie between it and customers from outside.
function depths(film, links) {
  const onward = [...links.onward, ...links.overflow], depth = film.sources.map(() => null);
  let row = depth.flatMap((_, at) => (onward.some(([from, to]) => to === at && from !== at) ? [] : [at]));
  for (let level = 0; depth.includes(null); level++) {
    if (!row.length) row = [depth.indexOf(null)]; // a cycle has no first stream, so any will do
    for (const at of row) depth[at] = level;
    row = onward.flatMap(([from, to]) => (row.includes(from) && depth[to] === null ? [to] : []));
  }
  return depth;
}

// Returns the boxes in the order of their depth. `needs` says which places are shown.
function boxesOf(film, links, needs) {
  const depth = depths(film, links), sources = [...film.sources.keys()], uses = (source) => links.uses[source] ?? [];
  const alone = sources.filter((each) => uses(each).length !== 1).map((each) => ({ sources: [each], depth: depth[each] }));
  const places = [...film.places.keys()].filter((place) => needs[place].shown).map((place) => {
    const users = sources.filter((each) => uses(each).includes(place));
    const after = users.map((each) => depth[each] + (uses(each).length > 1 ? 0.5 : 0));
    return { place, sources: users.filter((each) => uses(each).length === 1), depth: Math.max(...(users.length ? after : depth)) };
  });
  return [...alone, ...places].sort((a, b) => a.depth - b.depth);
}

function widthOf(context, words, weight = "") {
  context.font = weight + FONT;
  return context.measureText(words).width;
}

function shortened(context, words, width, weight = "") {
  if (widthOf(context, words, weight) <= width) return words;
  const letters = [...words].slice(0, width / 2);
  while (letters.length > 1 && widthOf(context, `${letters.join("")}…`, weight) > width) letters.pop();
  return `${letters.join("")}…`;
}

// Returns a title on one line, or else on two.
function titleLines(context, title, width) {
  const words = title.split(" ");
  let first = words.length;
  while (first > 1 && widthOf(context, words.slice(0, first).join(" "), BOLD) > width) first--;
  return [words.slice(0, first), words.slice(first)].filter((each) => each.length).map((each) => shortened(context, each.join(" "), width, BOLD));
}

// Returns a box's inside at a width, once for each of the CELL_HEIGHTS. Heights are from its top.
function shapes(film, box, need, w, context) {
  const inner = w - 2 * PAD, place = film.places[box.place], title = place ? titleLines(context, place.name, inner) : [];
  let [x, y] = [0, PAD - 2 + ROW * title.length];
  const chips = box.sources.map((source) => {
    const label = shortened(context, film.sources[source][place ? "short" : "name"], inner - 12), wide = widthOf(context, label) + 12;
    if (x && x + wide > inner) [x, y] = [0, y + ROW];
    x += wide + 10;
    return { source, label, x: PAD + x - wide - 10, y: y + ROW / 2 };
  });
  y += chips.length ? ROW : 0;
  const lane = () => (y += ROW) - ROW / 2;
  const lanes = { retrying: box.sources.some((each) => film.sources[each].retries) && lane(), waiting: lane() };
  const head = { ...box, w, title, chips, lanes, top: y + 2 };
  if (!place) return CELL_HEIGHTS.map(() => ({ ...head, h: y + PAD - 2, shrunk: 0 }));
  const tall = place.several ? 1.8 : 1, largest = place.several || inner > 400 ? 40 : 28, notes = inner < ONE_LINE ? need.notes : 0;
  return CELL_HEIGHTS.map((room) => {
    let size = Math.min(Math.sqrt((inner * room) / need.cells / tall), room / tall, largest);
    const perRow = Math.max(Math.ceil(inner / size), 1);
    size = Math.min(size, inner / perRow);
    const foot = head.top + Math.ceil(need.cells / perRow) * size * tall + ROW / 2 + 2;
    return { ...head, size, tall, perRow, foot, h: foot + ROW * notes + ROW / 2 + 4, shrunk: Math.max(1 - size / 24, 0) };
  });
}

const heightOf = (boxes) => sum(boxes.map((each) => each.h + GAP)) - GAP;

// Returns some boxes as one column, with servers as large as fit, and how bad that column is.
function stacked(own, height) {
  const tried = CELL_HEIGHTS.map((_, at) => own.map((each) => each[at]));
  const boxes = tried.find((each) => heightOf(each) <= height) ?? tried.at(-1), tall = heightOf(boxes) / height;
  const mixed = new Set(boxes.map((each) => each.depth)).size - 1, least = heightOf(tried.at(-1)) / height;
  return { boxes, cost: (tall > 1 ? 20 * (tall * tall - 1) + 3 : 0) + mixed + sum(boxes.map((each) => each.shrunk)) + 0.5 * least ** 2 };
}

// Returns the best way to cut the boxes, in their order, into so many columns: by dynamic programming.
function inColumns(all, columns, height) {
  const column = all.map((_, from) => all.map((__, last) => last >= from && stacked(all.slice(from, last + 1), height)));
  let best = column[0].map(({ boxes, cost }) => ({ columns: [boxes], cost })); // by the last box that it holds
  for (let made = 1; made < columns; made++) {
    best = all.map((_, last) => {
      let found = { cost: Infinity };
      for (let from = made; from <= last; from++) {
        const splitsLevel = all[from - 1][0].depth === all[from][0].depth && all.at(-1)[0].depth > all[0][0].depth;
        const cost = best[from - 1].cost + column[from][last].cost + (splitsLevel ? 0.6 : 0);
        if (cost < found.cost) found = { columns: [...best[from - 1].columns, column[from][last].boxes], cost };
      }
      return found;
    });
  }
  return best.at(-1);
}

// `needs` has for each place whether it is `shown`, its `cells` for servers, and its lines of `notes`.
// The map is taller than `height` only if nothing else will do.
function layOut(film, links, needs, width, height, context) {
  const plain = boxesOf(film, links, needs), linked = links.onward.length + links.overflow.length + plain.filter((each) => !("place" in each)).length;
  const across = (columns) => (width - 2 - GUTTER * (columns - 1) - (linked ? GUTTER - PAD : 0)) / columns;
  const tried = plain.map((_, at) => at + 1).filter((columns) => columns === 1 || across(columns) >= NARROWEST).map((columns) =>
    inColumns(plain.map((box) => shapes(film, box, needs[box.place], across(columns), context)), columns, height - 2 - (linked ? 2 * GAP : 0)));
  const { columns } = tried.reduce((a, b) => (b.cost < a.cost ? b : a)), tallest = Math.max(...columns.map(heightOf));
  columns.forEach((own, column) => {
    let y = (tallest - heightOf(own)) / 2;
    for (const box of own) {
      Object.assign(box, { column, x: 1 + column * (box.w + GUTTER), y });
      y += box.h + GAP;
    }
  });
  const boxes = columns.flat(), ofPlace = film.places.map((_, at) => boxes.find((each) => each.place === at));
  const ofSource = film.sources.map((_, at) => boxes.find((each) => each.sources.includes(at)));
  const routes = routed(connections(links, ofSource, ofPlace), columns, width), points = routes.flatMap((each) => each.points);
  const top = Math.min(0, ...points.map(([, y]) => y - 4)) - 1, bottom = Math.max(tallest, ...points.map(([, y]) => y + 4)) + 1;
  for (const box of boxes) box.y -= top;
  for (const point of points) point[1] -= top;
  return { boxes, ofPlace, ofSource, routes, height: Math.ceil(bottom - top) };
}

// Returns the middle of a server's square.
function cellAt(box, cell) {
  const row = Math.floor(cell / box.perRow);
  return [box.x + PAD + ((cell % box.perRow) + 0.5) * box.size, box.y + box.top + (row + 1) * box.size * box.tall - box.size / 2];
}
