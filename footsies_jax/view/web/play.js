// Left, right and attack, by key code. A person who plays alone can use either set.
const KEYS = [
  { KeyA: "A", KeyD: "D", Space: "Space" },
  { ArrowLeft: "←", ArrowRight: "→", Enter: "Enter" },
];
const MAX_UNANSWERED = 4; // beyond this the game slows down, rather than lagging behind the keys
const people = [0, 1].filter((seat) => data.humans[seat]);
const keySets = (seat) => (people.length === 2 ? [KEYS[seat]] : KEYS);

const down = new Set();
const tapped = new Set(); // so that a press shorter than a frame still counts
const gamepads = () => [...(navigator.getGamepads?.() ?? [])].filter(Boolean);

function controls(seat) {
  const isDown = (code) => down.has(code) || tapped.has(code);
  const keys = [0, 1, 2].map((i) => keySets(seat).some((set) => isDown(Object.keys(set)[i])));
  const pad = gamepads()[people.indexOf(seat)];
  const pressed = (button) => Boolean(pad?.buttons[button]?.pressed);
  return [
    keys[0] || pressed(14) || pad?.axes[0] < -0.5,
    keys[1] || pressed(15) || pad?.axes[0] > 0.5,
    keys[2] || [0, 1, 2, 3].some(pressed),
  ];
}

function action(seat) {
  if (!data.humans[seat]) return 0;
  const [left, right, attack] = controls(seat);
  panels[seat].querySelectorAll("kbd").forEach((key, i) => key.classList.toggle("lit", [left, right, attack][i]));
  const forwards = (right - left) * (seat === 0 ? 1 : -1);
  return [1, 0, 2][forwards + 1] + 3 * attack;
}

const panels = data.names.map((name, seat) => {
  const panel = $("template").content.firstElementChild.cloneNode(true);
  $(".seats").append(panel);
  $("h2", panel).textContent = name;
  panel.querySelectorAll("kbd").forEach((key, i) => {
    key.textContent = keySets(seat).map((set) => Object.values(set)[i]).join(" / ");
  });
  if (!data.humans[seat]) panel.querySelectorAll("p").forEach((line) => line.remove());
  return panel;
});

await backdrop.decode();
const socket = new WebSocket(`ws://${location.host}/game`);
let view = null;
let running = false;
let unanswered = 0;

function send(message) {
  if (socket.readyState !== WebSocket.OPEN) return;
  unanswered++;
  socket.send(JSON.stringify(message));
}

function newRound() {
  running = true;
  tapped.clear();
  send({ type: "new" });
}

function verdict() {
  if (view.alive[0] === view.alive[1]) return view.alive[0] ? "Time out." : "Double K.O.";
  return `K.O. The round goes to ${data.names[view.alive.indexOf(true)]}.`;
}

function show() {
  paint(view.capsules, view.boxes);
  $("#score").textContent = view.score.join(" : ");
  $("#banner").textContent = running ? "" : `${view.over ? verdict() : ""} Press R to fight.`;
  people.forEach((seat) => ($("meter", panels[seat]).value = view.charge[seat]));
}

socket.onopen = () => send({ type: "new" });
socket.onclose = () => {
  running = false;
  $("#banner").textContent = "Disconnected. Start footsies play again, then reload.";
};
socket.onmessage = (event) => {
  unanswered--;
  const reply = JSON.parse(event.data);
  if (reply.saved || reply.error) $("#notice").textContent = reply.error ?? `Saved ${reply.saved}`;
  if (!reply.view) return;
  view = reply.view;
  if (view.over) {
    running = false;
    $("#save").disabled = false;
  }
  show();
};

$("#new").onclick = newRound;
$("#save").onclick = () => send({ type: "save" });
$("#boxes").onchange = () => view && show();
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (running && KEYS.some((set) => event.code in set)) event.preventDefault();
  if (event.repeat) return;
  down.add(event.code);
  tapped.add(event.code);
  if (event.code === "KeyR") newRound();
  if (event.code === "KeyB") $("#boxes").click();
});
addEventListener("keyup", (event) => down.delete(event.code));
addEventListener("blur", () => down.clear());
addEventListener("click", (event) => event.detail && event.target.blur()); // or Space would press it again

everyFrame(() => {
  if (!running && gamepads().some((pad) => pad.buttons[9]?.pressed)) newRound();
  if (!running || unanswered >= MAX_UNANSWERED) return;
  send({ type: "frame", actions: [0, 1].map(action) });
  tapped.clear();
});
