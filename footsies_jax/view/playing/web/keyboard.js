// Keys are bound by their place on the keyboard, and shown as the player's layout prints them.
import { $ } from "../../web/dom.js";

// Left, right and attack. A person who plays alone can use either set.
export const KEY_SETS = [
  ["KeyA", "KeyD", "Space"],
  ["ArrowLeft", "ArrowRight", "Enter"],
];
const BOUND = KEY_SETS.flat();
const labels = { KeyA: "A", KeyD: "D", Space: "Space", ArrowLeft: "←", ArrowRight: "→", Enter: "Enter" };

const down = new Map(); // from the key pressed to the bound key that it stands for
const tapped = new Set(); // so that a press shorter than a frame still counts
const commands = new Map();

export const label = (code) => labels[code];
export const isDown = (code) => tapped.has(code) || [...down.values()].includes(code);
export const forgetTaps = () => tapped.clear();
export const onLetter = (letter, command) => commands.set(letter, command);

// Only some browsers tell the layout, and not in every frame. The others learn it from key presses.
const layout = await navigator.keyboard?.getLayoutMap?.().catch(() => null);
for (const code of ["KeyA", "KeyD"]) labels[code] = layout?.get(code)?.toUpperCase() ?? labels[code];

// The letter that a key prints; or for another alphabet, the one at its place on a US keyboard.
const letterOf = ({ key, code }) => (/^[a-z]$/i.test(key) ? key.toUpperCase() : code.replace(/^Key/, ""));

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const isFighting = Boolean($(".fighting"));
  // A stray finger would scroll, or take the focus out of the page.
  if (isFighting && /^(Tab|ArrowUp|ArrowDown|PageUp|PageDown|Home|End)$/.test(event.key)) event.preventDefault();
  // A and D also work wherever they are, so the labels are true before the layout is known.
  // So do Enter and the arrows, which the numpad repeats.
  const bound = [event.code, `Key${letterOf(event)}`, event.key].find((code) => BOUND.includes(code));
  if (!bound) return event.repeat || commands.get(letterOf(event))?.();
  if (isFighting) document.activeElement.blur();
  else if (["Space", "Enter"].includes(bound) && event.target.matches("button, input")) return;
  if (bound !== "Space" || $(".playing")) event.preventDefault(); // it scrolls only the title screen
  if (!layout && bound === event.code && /^\S$/.test(event.key)) labels[bound] = event.key.toUpperCase();
  down.set(event.code, bound);
  if (!event.repeat) tapped.add(bound);
});
addEventListener("keyup", (event) => down.delete(event.code));
addEventListener("blur", () => down.clear());
addEventListener("click", (event) => event.detail && event.target.closest("button, input")?.blur()); // or Space would press it again
