"use strict";
// Only one page of rows is ever drawn, and users' text goes in as text nodes alone.
const PAGE = 50;
const $ = id => document.getElementById(id);
const { format, id, files, changes } = JSON.parse($("data").textContent);
const count = number => number.toLocaleString("en");
const percent = p => `${(Math.floor(1000 * p) / 10).toFixed(1)}%`;
const oneLine = text => text.replaceAll("\n", " ↵ ");

// A change's `chosen` is the text decided on; `before` itself rejects it. Without one, the slider
// decides.
const decided = change => change.chosen !== undefined;
const made = change =>
  decided(change) ? change.chosen !== change.before : change.probability >= threshold;
const proposal = change => (made(change) && decided(change) ? change.chosen : change.after);
const SHOWN = { all: () => true, undecided: c => !decided(c), made, left: c => !made(c) };

const ordered = [...changes].sort((a, b) => a.probability - b.probability);
const kinds = new Map();
for (const change of changes) {
  const kind = kindOf(change);
  if (!kinds.has(kind)) kinds.set(kind, []);
  (change.alike = kinds.get(kind)).push(change);
}
const steps = [];
let shown = ordered, at = 0, threshold = 0, unsaved = false, keeping;

/** Changes are alike if they differ only in the punctuation that they leave around the word. */
function kindOf({ before, after }) {
  const mark = /\p{P}/u, same = (a, b) => a && a === b && mark.test(a);
  while (same(before[0], after[0])) [before, after] = [before.slice(1), after.slice(1)];
  while (same(before.at(-1), after.at(-1)))
    [before, after] = [before.slice(0, -1), after.slice(0, -1)];
  return JSON.stringify([before, after]);
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function button(key, pressed, ...label) {
  const node = element("button", "", ...label);
  Object.assign(node, { value: key, tabIndex: -1, ariaPressed: pressed });
  return node;
}

function row(change, index) {
  const { before, after, chosen, alike } = change;
  const text = element("p", "text", change.left, " ", element("del", "", oneLine(before)), " › ",
    element("ins", "", oneLine(proposal(change))), " ", change.right);
  text.dir = "auto";
  const rivals = change.rivals.slice(0, 9).map(([rival, p], n) =>
    button(n + 1, rival === chosen, `${n + 1}: `, element("bdi", "", oneLine(rival) || "∅"),
      ` ${percent(p)}`));
  const place = `${files[change.file].name}, line ${change.line}, word ${change.word}`;
  const all = alike.length < 2 ? [] :
    [button("A", null, `Accept ${count(alike.length)} alike`), button("R", null, "Reject alike")];
  const verdict = decided(change) ? (made(change) ? "accepted" : "rejected")
    : `${made(change) ? "made" : "left"} by the slider`;
  const node = element("li", made(change) ? "made" : "left",
    element("span", "chance", percent(change.probability)), text,
    element("span", "actions", button("a", chosen === after, "Accept"), " ",
      button("r", chosen === before, "Reject"), " ", button("e", null, "Edit")),
    element("p", "notes", element("bdi", "", place), ...rivals, ...all),
    element("span", "verdict", verdict));
  node.onclick = event => {
    at = index;
    (KEYS[event.target.closest("button")?.value] ?? mark)();
  };
  return node;
}

/** Move the cursor without drawing again, so that a selection of text survives. */
function mark() {
  [...$("list").children].forEach((node, n) => (node.ariaCurrent = n === at % PAGE));
  $("list").children[at % PAGE]?.scrollIntoView({ block: "nearest" });
}

function draw() {
  at = Math.max(0, Math.min(at, shown.length - 1));
  const first = at - (at % PAGE), rows = shown.slice(first, first + PAGE);
  $("list").replaceChildren(...rows.map((change, n) => row(change, first + n)));
  mark();
  const making = changes.filter(made).length;
  $("counts").textContent = `${count(changes.filter(decided).length)} of ${count(changes.length)}` +
    ` decided · ${count(making)} to be made · ${count(changes.length - making)} to be left`;
  $("range").textContent =
    `${count(first + !!rows.length)}–${count(first + rows.length)} of ${count(shown.length)}`;
  $("percent").textContent = `${($("threshold").value = Math.round(100 * threshold))}%`;
  $("none").hidden = shown.length > 0;
  $("undo").disabled = !steps.length;
  $("back").disabled = first === 0;
  $("on").disabled = first + PAGE >= shown.length;
}

function filter() {
  const sought = $("find").value.toLowerCase();
  const found = c => `${c.before} ${c.after} ${files[c.file].name}`.toLowerCase().includes(sought);
  shown = ordered.filter(SHOWN[$("show").value]).filter(c => !sought || found(c));
  draw();
}

function move(to) {
  const near = to < shown.length && Math.floor(to / PAGE) === Math.floor(at / PAGE);
  at = to;
  (near ? mark : draw)();
}

/** Decide the current change, or with it all alike that are still open, and go to the next open. */
function decide(choose, alike) {
  const current = shown[at];
  if (!current || choose(current) === undefined) return;
  const group = alike ? current.alike.filter(c => c === current || !decided(c)) : [current];
  steps.push([current, group.map(change => [change, change.chosen])]);
  for (const change of group) change.chosen = choose(change);
  const next = shown.findIndex((change, index) => index > at && !decided(change));
  changed();
  at = next < 0 ? at : next;
  draw();
}

function undo() {
  if (!steps.length) return;
  const [current, earlier] = steps.pop();
  for (const [change, chosen] of earlier) change.chosen = chosen;
  changed();
  at = shown.includes(current) ? shown.indexOf(current) : at;
  draw();
}

function edit() {
  const current = shown[at], lines = text => text.split("\n").length;
  const typed = current && prompt("The right text:", oneLine(proposal(current)));
  const text = typed?.trim().replace(/\s*↵\s*/g, "\n");
  if (text === undefined) return;
  if (lines(text) === lines(current.before)) decide(() => text);
  else alert("Keep each ↵ where a printed line ends, and add none.");
}

function save() {
  const list = changes.map(change => {
    const { file, line, word, before } = change, after = proposal(change);
    const known = new Map([...change.rivals, [change.after, change.probability]]);
    const probability = known.get(after) ?? 1;
    const verdict = { accepted: made(change), reviewed: decided(change) };
    return JSON.stringify({ file, line, word, before, after, probability, ...verdict });
  });
  const head = JSON.stringify({ format, id, threshold, files }).slice(0, -1);
  const text = `${head},"changes":[\n${list.join(",\n")}\n]}\n`;
  const blob = new Blob([text], { type: "application/json" });
  const link = { href: URL.createObjectURL(blob), download: "decisions.json" };
  Object.assign(document.createElement("a"), link).click();
  unsaved = false;
}

async function load(file) {
  const saved = await file.text().then(JSON.parse).catch(() => null);
  $("opened").value = "";
  if (saved?.id !== id || saved.changes?.length !== changes.length)
    return alert(`${file.name} holds no decisions about these changes.`);
  steps.push([shown[at], changes.map(change => [change, change.chosen])]);
  const chosen = change => (!change.reviewed ? null : change.accepted ? change.after : change.before);
  restore(saved.threshold, saved.changes.map(chosen));
  changed();
  filter();
}

function restore(bound = 0, choices = []) {
  threshold = bound;
  choices.forEach((chosen, index) => (changes[index].chosen = chosen ?? undefined));
}

// The browser keeps the work between visits, where it allows that.
function keep() {
  try {
    localStorage.setItem(id, JSON.stringify([threshold, changes.map(change => change.chosen)]));
  } catch {}
}

function changed() {
  unsaved = true;
  clearTimeout(keeping);
  keeping = setTimeout(keep, 500);
}

const KEYS = {
  ArrowDown: () => move(at + 1), j: () => move(at + 1),
  ArrowUp: () => move(at - 1), k: () => move(at - 1),
  PageDown: () => move(at - (at % PAGE) + PAGE), PageUp: () => move(at - (at % PAGE) - PAGE),
  Home: () => move(0), End: () => move(Infinity),
  a: () => decide(c => c.after), A: () => decide(c => c.after, true),
  r: () => decide(c => c.before), R: () => decide(c => c.before, true),
  e: edit, u: undo, s: save, "/": () => $("find").focus(),
};
for (let n = 1; n <= 9; n++) KEYS[n] = () => decide(change => change.rivals[n - 1]?.[0]);

document.onkeydown = event => {
  const { key, target, shiftKey } = event;
  if (target === $("find")) return void (["Enter", "Escape"].includes(key) && target.blur());
  // Caps Lock must not turn one decision into hundreds.
  const action = KEYS[key.length > 1 ? key : shiftKey ? key.toUpperCase() : key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  if (target === $("show") && key.length > 1) return;
  event.preventDefault();
  action();
};
$("threshold").oninput = () => {
  threshold = $("threshold").value / 100;
  changed();
  filter();
};
$("find").oninput = $("show").onchange = () => {
  at = 0;
  filter();
};
$("back").onclick = KEYS.PageUp;
$("on").onclick = KEYS.PageDown;
$("undo").onclick = undo;
$("save").onclick = save;
$("open").onclick = () => $("opened").click();
$("opened").onchange = () => load($("opened").files[0]);
onbeforeunload = event => {
  if (!unsaved) return;
  keep();
  event.preventDefault();
};

try {
  restore(...JSON.parse(localStorage.getItem(id) ?? "[]"));
} catch {}
filter();
