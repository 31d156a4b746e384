// Keeps one player's rounds through reloads and across tabs.
import { audience, mayHear } from "./frame.js";

const PREFIX = `footsies-round ${location.pathname.replace(/index\.html$/, "")} `;

export class Archive {
  #own = new Map(); // what this tab recorded, whether or not the browser could store it
  #unstored = new Set(); // the keys of those that it could not
  isAtRisk = false; // whether leaving would lose a round

  constructor(address) {
    this.address = address;
  }

  // Read afresh, since other tabs add to them. A round of an unknown study may be of this one.
  get #entries() {
    const { participant, study } = this.address;
    const isOurs = ([, entry]) => ownerOf(entry) === participant && (entry.replay.details.study ?? study) === study;
    return new Map([...storedEntries().filter(isOurs), ...this.#own]);
  }

  get rounds() {
    return oldestFirst([...this.#entries.values()].map((entry) => entry.replay));
  }

  // Those of `replays` that the page around this one may have.
  sendable(replays) {
    const entries = this.#entries;
    return replays.filter(({ details }) => mayHear(this.address.origin, entries.get(PREFIX + details.id)?.origin));
  }

  // Replaces what was kept of the same round. Each has its own key, so that tabs lose nothing to each other.
  keep(replay) {
    const key = PREFIX + replay.details.id;
    this.#own.set(key, { replay, origin: audience(this.address.origin) });
    this.#unstored.add(key);
    this.isAtRisk = true;
    this.store();
  }

  // Also those that failed before, as there may be room by now.
  store() {
    try {
      for (const key of this.#unstored) {
        localStorage.setItem(key, JSON.stringify(this.#own.get(key)));
        this.#unstored.delete(key);
      }
      this.isAtRisk = false;
    } catch {
      // storage is full or forbidden
    }
  }

  download() {
    download(this.address.participant, this.rounds);
    this.isAtRisk = false;
  }

  clear() {
    const ours = this.#entries;
    for (const [key] of storedEntries()) if (ours.has(key)) localStorage.removeItem(key);
    this.#own.clear();
    this.#unstored.clear();
    this.isAtRisk = false;
  }
}

// Release 0.2.0 did not trim ids, and kept a study with no id under a random `visit`.
export const ownerOf = ({ replay, visit }) => visit ?? replay.details.participant.trim();

// Everyone's, as pairs of a key and an entry: a replay, and the origin that it was played for.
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

export function download(participant, records) {
  // File systems forbid these characters, and names of over 255 bytes.
  const who = [...participant.replace(/[\p{C}\\/:*?"<>|]/gu, "_")].slice(0, 50).join("");
  const when = new Date().toISOString().slice(0, 19).replace(/\D/g, "");
  const href = URL.createObjectURL(new Blob([JSON.stringify(records)], { type: "application/json" }));
  const name = `${["footsies", who, when].filter(Boolean).join("-")}.json`;
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

export const oldestFirst = (replays) => replays.sort((a, b) => a.details.started.localeCompare(b.details.started));

export function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
