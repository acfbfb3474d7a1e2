// Draws each figure to the width of its card, and saves it on request.
// A figure's data-state becomes "drawn" or "failed"; the body's becomes "ready" after the last.

const figures = [...document.querySelectorAll("figure")];
const drawings = new Map();

function fitted(figure, width) {
  const spec = JSON.parse(figure.querySelector("script").textContent);
  return { ...spec, width, autosize: { type: "fit-x", contains: "padding" } };
}

// A chart in a closed fold is drawn too, since printing would not wait for it. Its fold is opened
// only to measure it, which is over before the page is painted.
function widthOf(holder) {
  const fold = holder.closest("details:not([open])");
  if (fold) fold.open = true;
  const width = holder.clientWidth;
  if (fold) fold.open = false;
  return width;
}

async function draw(figure) {
  const holder = figure.querySelector(".chart");
  const width = widthOf(holder);
  const before = drawings.get(figure);
  if (!width || before?.width === width) return;
  before?.finalize();
  try {
    // With `ast`, Vega interprets its expressions, so the page needs no right to evaluate text.
    const options = { actions: false, renderer: "svg", ast: true };
    drawings.set(figure, { width, ...(await vegaEmbed(holder, fitted(figure, width), options)) });
    figure.dataset.state = "drawn";
    markTime(figure);
  } catch (error) {
    holder.textContent = `This chart could not be drawn: ${error.message}`;
    figure.dataset.state = "failed";
    console.error(error);
  }
}

// A chart over time shows where the replay is, and a click on it moves the replay there.
function timeScale(figure) {
  const view = drawings.get(figure)?.view, picture = figure.querySelector(".chart svg");
  if (!view || !picture || !("overTime" in figure.dataset) || !document.body.dataset.time) return null;
  const [box, card] = [picture, figure].map((each) => each.getBoundingClientRect());
  const [left, top] = view.origin().map((each, at) => each + view.padding()[at ? "top" : "left"]);
  return { scale: view.scale("x"), left: box.left - card.left + left - 1, top: box.top - card.top + top, height: view.height() };
}

function markTime(figure) {
  const axis = timeScale(figure);
  if (!axis) return;
  const cursor = figure.querySelector(".cursor") ?? figure.appendChild(Object.assign(document.createElement("i"), { className: "cursor" }));
  const left = axis.left + axis.scale(+document.body.dataset.time);
  Object.assign(cursor.style, { left: `${left}px`, top: `${axis.top}px`, height: `${axis.height}px` });
}

let marking;
document.addEventListener("replaytime", ({ detail }) => {
  document.body.dataset.time = detail;
  marking ??= setTimeout(() => ((marking = null), figures.forEach(markTime)), 80);
});

async function drawAll() {
  for (const figure of figures) {
    await draw(figure);
    if (!document.hidden) await new Promise((resume) => setTimeout(resume)); // let the page paint
  }
  performance.mark("ready");
  document.body.dataset.state = "ready";
}

async function save(figure, format) {
  const link = document.createElement("a");
  link.href = await drawings.get(figure).view.toImageURL(format, format === "png" ? 2 : 1);
  link.download = `${figure.dataset.name}.${format}`;
  link.click();
}

let queue = Promise.resolve();
let timer;
new ResizeObserver(() => {
  clearTimeout(timer);
  timer = setTimeout(() => (queue = queue.then(drawAll)), drawings.size ? 150 : 0);
}).observe(document.querySelector("header"));

for (const figure of figures) {
  figure.querySelector(".chart").addEventListener("click", ({ clientX }) => {
    const axis = timeScale(figure), across = clientX - figure.getBoundingClientRect().left;
    if (axis) document.dispatchEvent(new CustomEvent("charttime", { detail: axis.scale.invert(across - axis.left) }));
  });
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => save(figure, button.value));
  }
}

// Inside a notebook's frame, a link to a part would load the notebook's own address.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const part = document.querySelector(link.getAttribute("href"));
    if (part.matches("details")) part.open = true;
    part.scrollIntoView({ behavior: "smooth" });
  });
}

for (const fold of document.querySelectorAll(".fold")) {
  fold.addEventListener("toggle", () => fold.open && fold.querySelectorAll("figure").forEach(markTime));
}

let closed = [];
addEventListener("beforeprint", () => {
  closed = [...document.querySelectorAll("details:not([open])")];
  for (const fold of closed) fold.open = true;
});
addEventListener("afterprint", () => closed.forEach((fold) => (fold.open = false)));
