// Draws each figure to the width of its card, and saves it on request.
// A figure's data-state becomes "drawn" or "failed"; the body's becomes "ready" after the last.

const figures = [...document.querySelectorAll("figure")];
const drawings = new Map();

function fitted(figure, width) {
  const spec = JSON.parse(figure.querySelector("script").textContent);
  return { ...spec, width, autosize: { type: "fit-x", contains: "padding" } };
}

async function draw(figure) {
  const holder = figure.querySelector(".chart");
  const width = holder.clientWidth;
  const before = drawings.get(figure);
  if (!width || before?.width === width) return;
  before?.finalize();
  try {
    // With `ast`, Vega interprets its expressions, so the page needs no right to evaluate text.
    const options = { actions: false, renderer: "svg", ast: true };
    drawings.set(figure, { width, ...(await vegaEmbed(holder, fitted(figure, width), options)) });
    figure.dataset.state = "drawn";
  } catch (error) {
    holder.textContent = `This chart could not be drawn: ${error.message}`;
    figure.dataset.state = "failed";
    console.error(error);
  }
}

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
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => save(figure, button.value));
  }
}

// Inside a notebook's frame, a link to a part would load the notebook's own address.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView({ behavior: "smooth" });
  });
}

addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
