// Keeps one player's rounds through reloads and across tabs.
import { randomId } from "./recorder.js";

const PREFIX = `footsies-round ${location.pathname.replace(/index\.html$/, "")} `;

export class Archive {
  #own = new Map(); // what this tab recorded, whether or not the browser could store it
  #owner;

  constructor({ participant, origin, isStudy }, onFull) {
    // A study with no id cannot tell its players apart, so each visit keeps to itself.
    const visit = isStudy && !participant ? thisVisit() : undefined;
    this.#owner = { origin, visit };
    Object.assign(this, { participant, isStudy, onFull });
  }

  // Read afresh, since other tabs add to them.
  get #entries() {
    const { origin, visit } = this.#owner;
    const isOurs = ([, entry]) =>
      entry.replay.details.participant === this.participant && entry.origin === origin && entry.visit === visit;
    return new Map([...storedEntries().filter(isOurs), ...this.#own]);
  }

  get rounds() {
    return oldestFirst([...this.#entries.values()].map((entry) => entry.replay));
  }

  // Replaces what was kept of the same round. Each has its own key, so that tabs lose nothing to each other.
  keep(replay) {
    const [key, entry] = [PREFIX + replay.details.id, { replay, ...this.#owner }];
    this.#own.set(key, entry);
    try {
      localStorage.setItem(key, JSON.stringify(entry));
    } catch {
      this.onFull();
    }
  }

  clear() {
    const keys = [...this.#entries.keys()];
    this.#own.clear();
    keys.forEach((key) => localStorage.removeItem(key));
  }
}

// Everyone's, as pairs of a key and an entry: a replay, and the origin and visit that it was played for.
export function storedEntries() {
  try {
    return Object.entries(localStorage)
      .filter(([key]) => key.startsWith(PREFIX))
      .map(([key, text]) => [key, parsed(text)])
      .filter(([, entry]) => entry?.replay?.details?.started);
  } catch {
    return []; // the browser forbids storage
  }
}

export function download(participant, replays) {
  // File systems forbid these characters, and names of over 255 bytes.
  const who = [...participant.replace(/[\p{C}\\/:*?"<>|]/gu, "_")].slice(0, 50).join("");
  const when = new Date().toISOString().slice(0, 19).replace(/\D/g, "");
  const href = URL.createObjectURL(new Blob([JSON.stringify(oldestFirst(replays))], { type: "application/json" }));
  const name = `${["footsies", who, when].filter(Boolean).join("-")}.json`;
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

const oldestFirst = (replays) => replays.sort((a, b) => a.details.started.localeCompare(b.details.started));

// The history's state outlasts a reload, but not the opening of another link or tab.
function thisVisit() {
  if (!history.state) history.replaceState(randomId(), "");
  return history.state;
}

// Once the rounds are handed over, a reload is the next person at this computer.
export const endVisit = () => history.replaceState(null, "");

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
