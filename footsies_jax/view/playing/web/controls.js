// What each person holds, on the keyboard, a gamepad or the screen, as the game's actions.
import { $$, setText } from "../../web/dom.js";
import { KEY_SETS, forgetTaps, isDown, label } from "./keyboard.js";
import { forgetTouches, isTouched } from "./touch.js";

const PAD = { faces: [0, 1, 2, 3], start: 9, left: 14, right: 15 }; // buttons of the standard mapping
const [NONE, BACK, FORWARD, ATTACK] = [0, 1, 2, 3];

function gamepads() {
  try {
    return [...navigator.getGamepads()].filter(Boolean);
  } catch {
    return []; // the browser has none, or forbids them in this frame
  }
}

// Without a mapping an axis can be anything, such as a pedal that rests at one end.
const isUnmapped = (pad) => pad.mapping === "";
const usable = () => gamepads().filter((pad) => !isUnmapped(pad));

export const hasUnmappedGamepad = () => gamepads().some(isUnmapped);
export const pressesStart = () => usable().some((pad) => pad.buttons[PAD.start]?.pressed);

// Left, right and attack, of the first or second of `people`.
function held(person, people) {
  const sets = people === 2 ? [KEY_SETS[person]] : KEY_SETS;
  const pad = usable()[person];
  const pressed = (button) => pad?.buttons[button]?.pressed;
  const onPad = [
    pressed(PAD.left) || pad?.axes[0] < -0.5,
    pressed(PAD.right) || pad?.axes[0] > 0.5,
    PAD.faces.some(pressed),
  ];
  return onPad.map((on, i) => on || sets.some((set) => isDown(set[i])) || isTouched(person, i));
}

// An action for each seat, given which of them are `humans`. Call it once a frame.
export function readActions(humans) {
  const people = humans.filter(Boolean).length;
  const actions = humans.map((isHuman, seat) => {
    if (!isHuman) return NONE;
    const [left, right, attack] = held(people === 2 ? seat : 0, people);
    const forwards = (right - left) * (seat === 0 ? 1 : -1);
    return [BACK, NONE, FORWARD][forwards + 1] + ATTACK * attack;
  });
  forgetTaps();
  forgetTouches();
  return actions;
}

export function showKeys() {
  $$(".keys kbd").forEach((key, i) => {
    const code = KEY_SETS.flat()[i];
    setText(key, label(code));
    key.classList.toggle("lit", isDown(code));
  });
}
