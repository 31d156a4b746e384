// The buttons on the screen. A finger can slide from one to the next.
import { $, $$ } from "../../web/dom.js";

const pad = $(".pad");
const fingers = new Map(); // to the control that each is on
const tapped = new Set();

export const isTouched = (control) => tapped.has(control) || [...fingers.values()].includes(control);
export const forgetTouches = () => tapped.clear();

function move(event) {
  const control = Number(document.elementFromPoint(event.clientX, event.clientY)?.dataset.control);
  if (control >= 0) fingers.set(event.pointerId, control); // a thumb that drifts off keeps its hold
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
