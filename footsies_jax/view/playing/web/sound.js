// Sounds, made on the spot from tones and noise.
import { $, data } from "../../web/dom.js";

// Each is some of [wave, first hertz, last hertz, seconds, volume, seconds' delay].
const SOUNDS = {
  count: [["square", 440, 440, 0.12, 0.06]],
  fight: [["square", 880, 880, 0.35, 0.07]],
  swing: [["noise", 900, 2600, 0.09, 0.25]],
  special: [["noise", 400, 3200, 0.25, 0.35], ["sawtooth", 130, 420, 0.2, 0.05]],
  dash: [["noise", 1600, 500, 0.12, 0.12]],
  block: [["square", 1250, 900, 0.07, 0.08], ["noise", 4000, 3000, 0.06, 0.3]],
  hit: [["sine", 190, 55, 0.16, 0.5], ["noise", 1400, 300, 0.1, 0.5]],
  shatter: [["sawtooth", 1500, 180, 0.4, 0.1], ["noise", 6000, 1500, 0.35, 0.35]],
  knockout: [["sine", 150, 30, 0.6, 0.6], ["noise", 1800, 120, 0.5, 0.6], ["sine", 90, 35, 0.2, 0.5, 0.53]],
  charged: [["triangle", 990, 1480, 0.12, 0.1]],
  won: [523, 659, 784, 1047].map((hertz, i) => ["triangle", hertz, hertz, 0.3, 0.14, i / 9]),
  lost: [392, 330, 262].map((hertz, i) => ["triangle", hertz, hertz, 0.35, 0.14, i / 6]),
};
const ON_MOVE = {
  ...{ N_ATTACK: "swing", B_ATTACK: "swing", N_SPECIAL: "special", B_SPECIAL: "special" },
  ...{ DASH_FORWARD: "dash", DASH_BACKWARD: "dash", DAMAGE: "hit", DEAD: "knockout" },
  ...{ GUARD_M: "block", GUARD_STAND: "block", GUARD_CROUCH: "block", GUARD_BREAK: "shatter" },
};
const MUTED = "footsies-muted";
let context, noise;

try {
  $("#sound").checked = true;
  $("#sound").checked = localStorage.getItem(MUTED) !== "true";
  $("#sound").onchange = (event) => localStorage.setItem(MUTED, !event.target.checked);
} catch {} // without storage, the choice lasts until a reload

// A browser allows sound only after a key press or a tap.
for (const type of ["keydown", "click", "touchend"]) {
  addEventListener(type, () => (context ??= new AudioContext()).resume(), { capture: true });
}

export function play(name) {
  if (!name || !$("#sound").checked || context?.state !== "running") return;
  for (const [wave, first, last, seconds, volume, delay = 0] of SOUNDS[name]) {
    const [start, end] = [context.currentTime + delay, context.currentTime + delay + seconds];
    const [source, pitched] = wave === "noise" ? hiss() : tone(wave);
    const loudness = new GainNode(context);
    pitched.frequency.setValueAtTime(first, start).exponentialRampToValueAtTime(last, end);
    loudness.gain.setValueAtTime(volume, start).exponentialRampToValueAtTime(0.002, end);
    pitched.connect(loudness).connect(context.destination);
    source.start(start);
    source.stop(end);
  }
}

// The sounds of what changed from one frame to the next. Only a person's own charge is heard.
export function playChanges(before, after, humans) {
  humans.forEach((isHuman, seat) => {
    if (after.move[seat] !== before.move[seat]) play(ON_MOVE[data.moveNames[after.move[seat]]]);
    if (isHuman && after.charge[seat] === data.fullCharge && before.charge[seat] < data.fullCharge) play("charged");
  });
}

function tone(type) {
  const oscillator = new OscillatorNode(context, { type });
  return [oscillator, oscillator];
}

function hiss() {
  if (!noise) {
    noise = new AudioBuffer({ length: context.sampleRate, sampleRate: context.sampleRate });
    noise.copyToChannel(Float32Array.from({ length: noise.length }, () => 2 * Math.random() - 1), 0);
  }
  const source = new AudioBufferSourceNode(context, { buffer: noise });
  return [source, source.connect(new BiquadFilterNode(context, { type: "bandpass" }))];
}
