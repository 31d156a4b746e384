// The buttons on the screen. A finger can slide from one to the next.
import { $, $$ } from "../../web/dom.js";

const BUTTONS = 3; // for each person
const pad = $(".pad");
const fingers = new Map(); // to the control that each is on
const tapped = new Set();

const personOf = (control) => Math.floor(control / BUTTONS);

export const isTouched = (person, button) => [...tapped, ...fingers.values()].includes(person * BUTTONS + button);
export const forgetTouches = () => tapped.clear();

function move(event) {
  const control = Number(document.elementFromPoint(event.clientX, event.clientY)?.dataset.control);
  // A thumb that drifts off, or onto the other person's buttons, keeps its hold.
  if (personOf(control) === personOf(fingers.get(event.pointerId) ?? control)) fingers.set(event.pointerId, control);
  if (event.type === "pointerdown") tapped.add(control);
  light();
}

function lift(event) {
  fingers.delete(event.pointerId);
  light();
}

function light() {
  const held = [...fingers.values()];
  $$("div", pad).forEach((button, control) => button.classList.toggle("lit", held.includes(control)));
}

pad.addEventListener("pointerdown", move);
pad.addEventListener("pointermove", (event) => fingers.has(event.pointerId) && move(event));
pad.addEventListener("contextmenu", (event) => event.preventDefault());
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, lift);
// A browser makes no click of a tap while another finger is down, as one often is between rounds.
$(".announcer").addEventListener("touchend", (event) => {
  const [{ clientX, clientY }] = event.changedTouches;
  if (!event.cancelable || !event.target.matches("button") || document.elementFromPoint(clientX, clientY) !== event.target) return;
  event.preventDefault();
  event.target.click();
});
addEventListener("blur", () => {
  fingers.clear();
  light();
});
