// The live controls. A slider stands where the user put it; the value in force is shown beside it.
// Each move is sent with a number, and the page leaves a control alone until the server has seen it.

function addControl(root, key) {
  const control = root.parentNode.querySelector("template").content.firstElementChild.cloneNode(true);
  const [slider, field] = ["[type=range]", "[type=number]"].map((x) => control.querySelector(x));
  const send = (value) => {
    control.sent = ++root.count;
    control.held = false;
    root.moves = { ...root.moves, [key]: { number: control.sent, value } };
    root.send("moves", { page: root.page, moves: root.moves });
  };
  slider.oninput = () => ([control.held, field.value] = [true, slider.value]);
  slider.onchange = () => send(slider.valueAsNumber);
  slider.onpointerup = slider.onblur = field.onblur = () => (control.held = false);
  field.oninput = () => (control.held = true);
  field.onchange = () => {
    if (Number.isFinite(field.valueAsNumber)) send(field.valueAsNumber);
    else field.value = control.value;
  };
  control.querySelector("button").onclick = () => send(null);
  control.dataset.key = key;
  control.sent = 0;
  return root.appendChild(control);
}

function update(control, dial) {
  const part = (selector) => control.querySelector(selector);
  const [slider, field, mark] = [part("[type=range]"), part("[type=number]"), part(".mark")];
  part(".name").textContent = part(".name").title = slider.ariaLabel = dial.name;
  field.ariaLabel = `${dial.name}, as a number`;
  part("button").ariaLabel = `Clear the moves of ${dial.name}`;
  part("button").hidden = !dial.moved;
  part("output").textContent = part("output").title = dial.note;
  part("output").className = dial.now === null ? "" : "moving";
  slider.disabled = field.disabled = dial.disabled;
  mark.hidden = dial.now === null;
  mark.style.setProperty("--at", Math.min(Math.max((dial.now - dial.low) / (dial.high - dial.low), 0), 1));
  if (control.held || dial.seen < control.sent) return;
  Object.assign(slider, { min: dial.low, max: dial.high, step: dial.step, value: dial.value });
  if (field.valueAsNumber !== dial.value) field.value = dial.value;
  control.value = dial.value;
}

export default function ({ data, parentElement, setStateValue }) {
  const root = parentElement.querySelector(".controls");
  if (root.page !== data.page) {
    root.replaceChildren();
    Object.assign(root, { page: data.page, moves: {}, count: 0 });
  }
  root.send = setStateValue;
  root.count = Math.max(root.count, ...data.dials.map((dial) => dial.seen));
  const known = new Map([...root.children].map((control) => [control.dataset.key, control]));
  data.dials.forEach((dial, at) => {
    const control = known.get(dial.key) ?? addControl(root, dial.key);
    known.delete(dial.key);
    control.style.order = at;
    update(control, dial);
  });
  known.forEach((control) => control.remove());
}
