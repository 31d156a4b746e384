async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Int16Array(await new Response(stream).arrayBuffer());
  const size = values.length / data.count;
  return (i) => Array.from(values.subarray(i * size, (i + 1) * size), (v) => v / data.fixedPoint);
}

function addPanel(player, seat) {
  const panel = $("template").content.firstElementChild.cloneNode(true);
  $(".seats").append(panel);
  $("h2", panel).textContent = player.name;
  const add = (tag) => $(".odds", panel).appendChild(document.createElement(tag));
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

const [capsulesAt, boxesAt] = await Promise.all([data.capsules, data.boxes].map(inflate));
await backdrop.decode();
const panels = data.players.map(addPanel);
const last = data.count - 1;
let index = 0;
let playing = true;

function show(wanted, keepPlaying) {
  index = Math.max(0, Math.min(wanted, last));
  playing = keepPlaying && index < last;
  paint(capsulesAt(index), boxesAt(index));
  panels.forEach((update) => update(index));
  $("#scrub").value = index;
  $("#counter").textContent = `${data.first + index} / ${data.first + last}`;
  $("#toggle").textContent = playing ? "Pause" : "Play";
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
  const action = { Space: toggle, ArrowLeft: back, ArrowRight: forward }[event.code];
  if (!action || (event.code === "Space" && event.target.matches("button, select, #boxes"))) return;
  event.preventDefault();
  action();
});

show(0, true);
everyFrame(() => playing && show(index + 1, true), () => Number($("#speed").value));
