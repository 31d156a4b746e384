// Keeps the recorded rounds through reloads, and hands them to a download or to the parent frame.

const PREFIX = `footsies-round ${location.pathname.replace(/index\.html$/, "")} `;

export class Archive {
  #entries = new Map(stored()); // by key: a replay, and the origin that it was played for

  constructor(address, onFull) {
    Object.assign(this, { address, onFull });
  }

  // The participant's, oldest first; or everyone's, if the address names nobody.
  get rounds() {
    const { participant, origin } = this.address;
    return [...this.#entries.values()]
      .filter((entry) => !participant || (entry.replay.details.participant === participant && entry.origin === origin))
      .map((entry) => entry.replay)
      .sort((a, b) => a.details.started.localeCompare(b.details.started));
  }

  // Replaces what was kept of the same round. Each has its own key, so that tabs lose nothing to each other.
  keep(replay) {
    const [key, entry] = [PREFIX + replay.details.id, { replay, origin: this.address.origin }];
    this.#entries.set(key, entry);
    try {
      localStorage.setItem(key, JSON.stringify(entry));
    } catch {
      this.onFull();
    }
  }

  clear() {
    const keys = [...this.#entries.keys()];
    this.#entries.clear();
    keys.forEach((key) => localStorage.removeItem(key));
  }

  download() {
    const who = this.address.participant.replace(/[^\w-]/g, "_");
    const when = new Date().toISOString().slice(0, 19).replace(/\D/g, "");
    const href = URL.createObjectURL(new Blob([JSON.stringify(this.rounds)], { type: "application/json" }));
    const download = `${["footsies", who, when].filter(Boolean).join("-")}.json`;
    Object.assign(document.createElement("a"), { href, download }).click();
  }

  post(message) {
    // A file has no origin to name, but only another file can frame it.
    const own = location.protocol === "file:" ? "*" : "/";
    if (parent !== window) parent.postMessage(message, this.address.origin ?? own);
  }
}

function stored() {
  try {
    return Object.entries(localStorage)
      .filter(([key]) => key.startsWith(PREFIX))
      .map(([key, text]) => [key, parsed(text)])
      .filter(([, entry]) => entry?.replay?.details?.started);
  } catch {
    return []; // the browser forbids storage
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
