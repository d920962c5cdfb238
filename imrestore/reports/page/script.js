const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const statusOf = (card) => one(".status", card).textContent;
const cards = all(".card");
const shownCards = () => cards.filter((card) => !card.hidden);
const ticks = all("input.tick");
const views = all("#views button");
const memory = `imrestore ${document.body.dataset.fingerprint}`;
let current = null;

// The rows of the window that neither bar covers.
function clearRows() {
  const bars = ["#tools", "#views"].map((bar) => one(bar).offsetHeight);
  return [bars[0] || bars[1], innerHeight - (one("#decision")?.offsetHeight ?? 0)];
}

function measureBars() {
  const [top, bottom] = clearRows();
  document.documentElement.style.setProperty("--above", `${top}px`);
  document.documentElement.style.setProperty("--below", `${innerHeight - bottom}px`);
}

function select(card) {
  current?.classList.remove("current");
  current = card;
  card?.classList.add("current");
}

// Keys act on the outlined card, so that must be the one in view: the chosen one while all of it
// shows, and otherwise the one that shows most.
function follow() {
  const [top, bottom] = clearRows();
  const seen = (card) => {
    const box = card.getBoundingClientRect();
    return Math.round(Math.min(box.bottom, bottom) - Math.max(box.top, top));
  };
  if (current && !current.hidden && seen(current) >= current.offsetHeight - 1) return;
  const shown = shownCards();
  const heights = shown.map(seen);
  const most = heights.reduce((a, b) => Math.max(a, b), 1);
  select(shown[heights.indexOf(most)] ?? null);
}

function setView(view) {
  follow();
  const [top] = clearRows();
  const before = current?.getBoundingClientRect();
  document.body.dataset.view = view;
  for (const button of views) button.setAttribute("aria-pressed", button.dataset.view === view);
  if (!before) return;
  // Cards change their height with the view, so keep the same share of this one above the window.
  const after = current.getBoundingClientRect();
  const past = top - before.top;
  scrollBy(0, after.top - top + (past > 0 ? (past * after.height) / before.height : past));
}

function step(direction) {
  const shown = shownCards();
  const card = current ? shown[shown.indexOf(current) + direction] : shown[0];
  if (!card) return;
  card.open = true;
  prepare(card);
  card.scrollIntoView();
  select(card);
}

function zoom(card, index) {
  all(".close-up", card).forEach((closeUp, at) => (closeUp.hidden = at !== index));
  all(".zooms [data-zoom]", card).forEach((button, at) => button.setAttribute("aria-pressed", at === index));
  for (const region of all(".region", card)) {
    region.classList.toggle("chosen", region.dataset.zoom === `${index}`);
  }
  // A long page scrolls within its card.
  const region = all(".chosen", card).find((box) => box.offsetParent);
  const overview = one(".overview", card);
  if (region) overview.scrollTop = region.offsetTop - overview.clientHeight / 2;
}

function showZoom(card, index) {
  card.open = true;
  zoom(card, index);
  one(".close-up:not([hidden])", card).scrollIntoView({ block: "nearest" });
}

function nextRegion(direction) {
  const closeUps = current ? all(".close-up", current) : [];
  const index = closeUps.findIndex((closeUp) => !closeUp.hidden);
  if (index >= 0) showZoom(current, (index + direction + closeUps.length) % closeUps.length);
}

// Magnify both panes of a restoration about their middle.
function magnify(loupe, scale) {
  const panes = all(".pane", loupe);
  const [pane] = panes;
  const middle = (start, size, whole) => (loupe.dataset.scale ? (start + size / 2) / whole : 0.5);
  const x = middle(pane.scrollLeft, pane.clientWidth, pane.scrollWidth);
  const y = middle(pane.scrollTop, pane.clientHeight, pane.scrollHeight);
  loupe.dataset.scale = scale;
  loupe.style.setProperty("--scale", scale);
  for (const button of all("button", loupe)) button.setAttribute("aria-pressed", button.value === scale);
  for (const each of panes) {
    each.scrollTo(x * each.scrollWidth - each.clientWidth / 2, y * each.scrollHeight - each.clientHeight / 2);
  }
}

function prepare(card) {
  if (!card.open || card.dataset.ready) return;
  card.dataset.ready = true;
  for (const template of all("template", card)) template.replaceWith(template.content);
  if (one(".region", card)) zoom(card, 0);
  for (const loupe of all(".loupe", card)) magnify(loupe, "1");
}

function filter() {
  const words = one("#filter").value.toLowerCase().split(/\s+/);
  const status = one("#status").value;
  for (const card of cards) {
    const heading = `${statusOf(card)} ${one(".name", card).textContent}`.toLowerCase();
    const wanted = !status || status === statusOf(card);
    card.hidden = !(wanted && words.every((word) => heading.includes(word)));
  }
  one("#count").textContent = `${shownCards().length} of ${cards.length}`;
  follow();
}

function clearFilter() {
  if (!one("#filter")) return;
  const [card, top] = [current, current?.getBoundingClientRect().top];
  one("#filter").value = one("#status").value = "";
  document.activeElement.blur();
  filter();
  if (card) scrollBy(0, card.getBoundingClientRect().top - top);
  select(card);
}

function writeCommand() {
  const ticked = ticks.filter((tick) => tick.checked);
  const parts = ticked.map((tick) => tick.dataset[one("#action").value]);
  const { start } = one("#command").dataset;
  const command = start ? [start, ...parts].join(" ").trim() : parts.join("; ");
  one("#command").value = ticked.length ? command : "";
  one("#copy").disabled = !ticked.length;
  one("#copy").textContent = ticked.length ? `Copy (${ticked.length})` : "Copy";
  try {
    localStorage[memory] = ticks.map((tick) => Number(tick.checked)).join("");
  } catch {} // A page that is served in a sandbox has no storage.
}

function recallTicks() {
  try {
    const remembered = localStorage[memory] ?? "";
    ticks.forEach((tick, at) => (tick.checked = remembered[at] === "1"));
  } catch {}
  writeCommand();
}

function tickAll() {
  const shown = all(".card:not([hidden]) input.tick");
  const checked = !shown.every((tick) => tick.checked);
  for (const tick of shown) tick.checked = checked;
  writeCommand();
}

async function copy() {
  const command = one("#command");
  command.select();
  // The clipboard's own interface is missing on pages that are served without TLS.
  const done = await (navigator.clipboard?.writeText(command.value) ?? Promise.reject()).then(
    () => true,
    () => document.execCommand("copy"),
  );
  one("#copy").textContent = done ? "Copied" : "Press Ctrl-C";
}

const BUTTONS = { next: () => step(1), previous: () => step(-1), "tick-all": tickAll, copy };
const KEYS = {
  j: BUTTONS.next,
  n: BUTTONS.next,
  ArrowRight: BUTTONS.next,
  k: BUTTONS.previous,
  p: BUTTONS.previous,
  ArrowLeft: BUTTONS.previous,
  z: () => (current && one(".loupe [aria-pressed=false]", current)?.click(), nextRegion(1)),
  Z: () => nextRegion(-1),
  x: () => current && one("input.tick", current)?.click(),
  "/": () => one("#filter")?.focus(),
  Escape: clearFilter,
  ...Object.fromEntries(views.map((button, at) => [at + 1, () => setView(button.dataset.view)])),
};

document.addEventListener("click", ({ target }) => {
  const card = target.closest(".card");
  if (card) select(card);
  if (target.matches("#views button")) setView(target.dataset.view);
  if (target.matches(".loupe button")) magnify(target.closest(".loupe"), target.value);
  if (target.dataset.zoom) showZoom(card, Number(target.dataset.zoom));
  if (BUTTONS[target.id]) follow();
  BUTTONS[target.id]?.();
});

document.addEventListener("input", ({ target }) => {
  if (target.type === "range") target.closest(".stage").style.setProperty("--split", `${target.value}%`);
  else if (target.matches(".tick, #action")) writeCommand();
  else filter();
});

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (target.id === "filter" && key !== "Escape") {
    if (key === "Enter") target.blur();
    return;
  }
  const isTaken = key.startsWith("Arrow") && target.matches?.("select, [type=range], #command, .pane");
  if (!KEYS[key] || isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  follow();
  KEYS[key]();
});

// Touch pans a pane by itself; a mouse drags it.
document.addEventListener("pointerdown", (press) => {
  const pane = press.target.closest(".pane");
  if (!pane || press.pointerType !== "mouse" || press.target === pane) return;
  const [x, y] = [pane.scrollLeft + press.clientX, pane.scrollTop + press.clientY];
  pane.setPointerCapture(press.pointerId);
  pane.onpointermove = (move) => pane.scrollTo(x - move.clientX, y - move.clientY);
  pane.onlostpointercapture = () => (pane.onpointermove = null);
});

document.addEventListener("scroll", ({ target }) => {
  if (target === document) return follow();
  // The pane that was moved to match another must not answer, or it would hold that one back.
  if (!target.matches(".pane") || target.matched === `${[target.scrollLeft, target.scrollTop]}`) return;
  target.matched = null;
  for (const pane of all(".pane", target.closest(".loupe")).filter((each) => each !== target)) {
    pane.scrollTo(target.scrollLeft, target.scrollTop);
    pane.matched = `${[pane.scrollLeft, pane.scrollTop]}`;
  }
}, true);
document.addEventListener("toggle", ({ target }) => target.matches(".card") && prepare(target), true);
addEventListener("resize", measureBars);

for (const status of new Set(cards.map(statusOf))) one("#status")?.add(new Option(status));
for (const bar of all("#tools, #decision")) bar.hidden = false;
if (ticks.length) recallTicks();
measureBars();
setView(document.body.dataset.view);
cards.forEach(prepare);
