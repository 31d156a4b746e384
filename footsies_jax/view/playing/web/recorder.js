// Writes down one round, in the format that replays/replay.py reads.
import { data } from "../../web/dom.js";

export const randomId = () => [...crypto.getRandomValues(new Uint32Array(2))].map((word) => word.toString(36)).join("");

export class Recorder {
  #inputs = [];
  #times = [performance.now()];
  #pictures = 0; // frames that the display got, or is about to
  #isDrawn = true;

  // `details` is whatever else to keep with the round.
  constructor(opponent, humans, details) {
    Object.assign(this, { opponent, humans, details: { started: new Date().toISOString(), ...details } });
  }

  get isEmpty() {
    return this.#inputs.length === 0;
  }

  add(inputs) {
    this.#inputs.push(inputs);
    this.#times.push(performance.now());
    this.#pictures += this.#isDrawn;
    this.#isDrawn = false;
  }

  markDrawn() {
    this.#isDrawn = true;
  }

  // The round so far, with its `result` and `winner`.
  replay(ending) {
    return {
      ...data.replayHeader,
      settings: this.opponent.settings,
      players: [0, 1].map((seat) => this.#player(seat)),
      details: { ...this.details, ...ending, timing: this.#timing() },
    };
  }

  #player(seat) {
    const human = this.humans[seat];
    const inputs = this.#inputs.filter((_, frame) => human || frame % this.opponent.settings.frame_skip === 0);
    const permille = ({ chances }) => Array.from(chances, (chance) => Math.round(1000 * chance) || 0).join(" ");
    return {
      name: human ? `Player ${seat + 1}` : this.opponent.name,
      human,
      actions: inputs.map(({ actions }) => actions[seat]).join(""),
      ...(!human && inputs[0].chances && { permille: inputs.map(permille) }),
    };
  }

  #timing() {
    const times = this.#times.map(Math.round);
    const gaps = times.slice(1).map((time, i) => time - times[i]);
    return {
      seconds: (times.at(-1) - times[0]) / 1000,
      pictures: this.#pictures,
      late_frames: gaps.length - this.#pictures,
      frame_ms: gaps,
    };
  }
}

export function outcome({ over, alive }) {
  const standing = [0, 1].filter((seat) => alive[seat]);
  const result = !over ? "abandoned" : standing.length === 2 ? "timeout" : "knockout";
  return { result, winner: standing.length === 1 ? standing[0] : null };
}
