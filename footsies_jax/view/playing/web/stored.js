// With ?stored in the address: for whoever runs a study, what this browser holds under each id.
import { $, append } from "../../web/dom.js";
import { download, oldestFirst, ownerOf, parsed, storedEntries } from "./archive.js";
import { ask } from "./menu.js";

// What a study around this page keeps, as examples/jspsych does: its own path, the id, and any study.
const ANSWERS = /^footsies-study (\S*\/)\S* (.*)\n?(.*)$/;

// One for each id in each study.
function holdings() {
  const found = new Map();
  const of = (id, study) => {
    const name = [id || "No id", study].filter(Boolean).join(" in study ");
    return found.get(name) ?? found.set(name, { name, id, keys: [], rounds: [], answers: [] }).get(name);
  };
  for (const [key, entry] of storedEntries()) {
    const theirs = of(ownerOf(entry), entry.replay.details.study);
    theirs.keys.push(key);
    theirs.rounds.push(entry.replay);
  }
  for (const [key, text] of Object.entries(localStorage)) {
    const [, folder, id, study] = key.match(ANSWERS) ?? [];
    if (!folder || !location.pathname.startsWith(folder)) continue;
    const theirs = of(id.trim(), study);
    theirs.keys.push(key);
    theirs.answers = theirs.answers.concat(parsed(text));
  }
  return [...found.values()].sort((a, b) => a.name.localeCompare(b.name));
}

export function showStored() {
  const [page, all] = [$("main"), holdings()];
  page.classList.add("ready");
  page.replaceChildren();
  append(page, "h2", { textContent: `Rounds in this browser: ${all.flatMap(({ rounds }) => rounds).length}` });
  for (const { name, id, keys, rounds, answers } of all) {
    const row = append(page, "div", { className: "bar stored" });
    const button = (textContent, onclick) => append(row, "button", { textContent, onclick });
    append(row, "span", { textContent: `${name}: ${rounds.length}` });
    if (answers.length) button("Download answers", () => download(`study-${id}`, answers));
    if (rounds.length) button("Download", () => download(id, oldestFirst(rounds)));
    button("Delete", async () => {
      if (!(await ask(`Delete all that this browser holds of "${name}"?`, "Delete"))) return;
      keys.forEach((key) => localStorage.removeItem(key));
      showStored();
    });
  }
}
