// The viewer of one replay.
import { inflate } from "../../javascript/runtime.js";
import { paint } from "../../web/canvas.js";
import { everyFrame } from "../../web/clock.js";
import { $, append, data, setText } from "../../web/dom.js";

// A function from a frame's index to its coordinates.
async function unpack(text, count) {
  const values = new Int16Array(await inflate(text));
  const size = values.length / count;
  return (i) => Array.from(values.subarray(i * size, (i + 1) * size), (v) => v / data.fixedPoint);
}

function addPanel(player, seat) {
  const panel = $("template").content.firstElementChild.cloneNode(true);
  $(".seats").append(panel);
  $("h2", panel).textContent = player.name;
  const add = (tag) => append($(".odds", panel), tag);
  const rows = player.probabilities ? data.actionNames.map(() => ["span", "i", "span"].map(add)) : [];
  const [left, right, attack] = panel.querySelectorAll("kbd");

  return (i) => {
    const rightwards = player.direction[i] * (seat === 0 ? 1 : -1);
    left.classList.toggle("lit", rightwards < 0);
    right.classList.toggle("lit", rightwards > 0);
    attack.classList.toggle("lit", player.button[i] === 1);
    $("meter", panel).value = player.charge[i];
    $(".move", panel).textContent = `${data.moveNames[player.move[i]]}, frame ${player.frame[i]}`;
    // The latest decision, which the action delay has yet to turn into input.
    const step = Math.min(Math.floor((data.first + i) / data.frameSkip), player.actions.length - 1);
    rows.forEach(([name, bar, figure], action) => {
      name.textContent = data.actionNames[action];
      name.classList.toggle("chosen", player.actions[step] === action);
      const percent = `${Math.round(100 * player.probabilities[step][action])}%`;
      bar.style.width = figure.textContent = percent;
    });
  };
}

const capsulesAt = await unpack(data.capsules, data.count);
const boxesAt = await unpack(data.boxes, data.count);
const endingAt = await unpack(data.ending, data.endingFrames);
const panels = data.players.map(addPanel);
const last = data.count - 1;
let index = 0;
let playing = true;
let fallen = 0; // frames of the ending shown, when playing has run on past the last frame

function show(wanted, keepPlaying) {
  index = Math.max(0, Math.min(wanted, last));
  playing = keepPlaying && index < last;
  fallen = keepPlaying && index === last ? 1 : 0;
  panels.forEach((update) => update(index));
  $("#scrub").value = index;
  $("#counter").textContent = `${data.first + index} / ${data.first + last}`;
  setText($("#result"), index === last ? data.result : "");
  $("#toggle").textContent = playing ? "Pause" : "Play";
}

function draw() {
  if (fallen) paint(endingAt(fallen), null);
  else paint(capsulesAt(index), $("#boxes").checked ? boxesAt(index) : null);
}

function advance() {
  if (playing) show(index + 1, true);
  else if (fallen && fallen < data.endingFrames - 1) fallen++;
}

const toggle = () => show(index === last ? 0 : index, !playing);
const back = () => show(index - 1, false);
const forward = () => show(index + 1, false);
$("#toggle").onclick = toggle;
$("#back").onclick = back;
$("#forward").onclick = forward;
$("#scrub").max = last;
$("#scrub").oninput = (event) => show(Number(event.target.value), false);
$("#boxes").checked = data.showBoxes;
$("#boxes").onchange = () => show(index, playing);
addEventListener("keydown", (event) => {
  const action = { Space: toggle, ArrowLeft: back, ArrowRight: forward, KeyB: () => $("#boxes").click() }[event.code];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  if (action === toggle) document.activeElement.blur(); // or Space would also press the last control used
  action();
});

show(0, true);
everyFrame(advance, draw, () => Number($("#speed").value));
