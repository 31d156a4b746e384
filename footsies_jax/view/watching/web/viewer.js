// The viewer, which plays one clip at a time.
import { inflate } from "../../javascript/runtime.js";
import { paint } from "../../web/canvas.js";
import { everyFrame } from "../../web/clock.js";
import { $, append, data, setText } from "../../web/dom.js";

const [LEFT, RIGHT] = data.art.bounds;
const MOVES = Object.values(data.moveNames);
const ACTIONS = [
  ...["nothing", "back", "forward", "attack", "back + attack", "forward + attack"],
  ...["charge on/off", "forward + charge on/off", "back + charge on/off"],
];

// A function from a frame's index to its coordinates.
async function unpack(text, count, fixedPoint) {
  const values = new Int16Array(await inflate(text));
  const size = values.length / count;
  return (i) => Array.from(values.subarray(i * size, (i + 1) * size), (v) => v / fixedPoint);
}

function addPanel(player, seat) {
  const panel = $("template").content.firstElementChild.cloneNode(true);
  $(".seats").append(panel);
  $("h2", panel).textContent = player.name;
  const add = (tag) => append($(".odds", panel), tag);
  const rows = player.probabilities?.[0].map(() => ["span", "i", "span"].map(add)) ?? [];
  const when = clip.actionDelay ? `reaches the keys ${clip.actionDelay} frames later` : "reaches the keys at once";
  if (rows.length) $(".hint", panel).textContent = `The chance of each choice. The yellow one was made, and ${when}.`;
  panel.classList.toggle("explained", seat === subject?.seat);
  const [left, right, attack] = panel.querySelectorAll("kbd");

  return (i) => {
    const rightwards = player.direction[i] * (seat === 0 ? 1 : -1);
    left.classList.toggle("lit", rightwards < 0);
    right.classList.toggle("lit", rightwards > 0);
    attack.classList.toggle("lit", player.button[i] === 1);
    $("meter", panel).value = player.charge[i];
    $(".move", panel).textContent = MOVES[player.move[i]];
    // The latest decision, which the action delay has yet to turn into input.
    const step = Math.min(Math.floor((clip.first + i) / clip.frameSkip) - clip.firstStep, player.actions.length - 1);
    rows.forEach(([name, bar, figure], action) => {
      name.textContent = ACTIONS[action];
      name.classList.toggle("chosen", player.actions[step] === action);
      const percent = `${Math.round(100 * player.probabilities[step][action])}%`;
      bar.style.width = figure.textContent = percent;
    });
  };
}

let clip, subject, capsulesAt, boxesAt, endingAt, panels, last;
let index = 0;
let playing = true;
let fallen = 0; // frames of the ending shown, when playing has run on past the last frame

function show(wanted, keepPlaying) {
  index = Math.max(0, Math.min(wanted, last));
  playing = keepPlaying && index < last;
  fallen = keepPlaying && index === last ? 1 : 0;
  panels.forEach((update) => update(index));
  if (subject) $("#pointer").style.left = `${(100 * (clip.players[subject.seat].x[index] - LEFT)) / (RIGHT - LEFT)}%`;
  $("#pointer").hidden = !subject || (index === last && Boolean(clip.result));
  $("#scrub").value = index;
  $("#counter").textContent = `${clip.first + index} / ${clip.first + last}`;
  setText($("#result"), index === last ? clip.result : "");
  $("#toggle").textContent = playing ? "Pause" : "Play";
}

function draw() {
  if (fallen) paint(endingAt(fallen), null);
  else paint(capsulesAt(index), $("#boxes").checked ? boxesAt(index) : null);
}

function advance() {
  if (playing) show(index + 1, true);
  else if (fallen && fallen < clip.endingFrames - 1) fallen++;
}

const toggle = () => show(index === last ? 0 : index, !playing);
const back = () => show(index - 1, false);
const forward = () => show(index + 1, false);
$("#toggle").onclick = toggle;
$("#back").onclick = back;
$("#forward").onclick = forward;
$("#moment").onclick = () => show(subject.frame - clip.first, false);
$("#scrub").oninput = (event) => show(Number(event.target.value), false);
$("#boxes").onchange = () => show(index, playing);

export function onKey(event) {
  const action = { Space: toggle, ArrowLeft: back, ArrowRight: forward, KeyB: () => $("#boxes").click() }[event.code];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  if (action === toggle) $(".stage").focus(); // or Space would also press the last control used
  action();
}

// `about` may mark one `seat`, and one `frame` with a `label`.
export async function play(next, about) {
  const counts = { capsules: next.count, boxes: next.count, ending: next.endingFrames };
  const unpacked = Object.entries(counts).map(([name, count]) => unpack(next[name], count, next.fixedPoint));
  [capsulesAt, boxesAt, endingAt] = await Promise.all(unpacked);
  if (!clip) everyFrame(advance, draw, () => Number($("#speed").value));
  [clip, subject] = [next, about];
  last = $("#scrub").max = clip.count - 1;
  if (subject) {
    const along = (subject.frame - clip.first) / last;
    Object.assign($("#moment"), { hidden: false, textContent: subject.label, className: along < 0.5 ? "early" : "" });
    $("#moment").style.left = `${100 * along}%`;
  }
  $(".seats").replaceChildren();
  panels = clip.players.map(addPanel);
  show(0, true);
}
