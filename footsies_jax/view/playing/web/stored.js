// With ?stored in the address: for whoever runs a study, what this browser holds under each id.
import { $, append } from "../../web/dom.js";
import { download, storedEntries } from "./archive.js";

export function showStored() {
  const entries = storedEntries();
  const idOf = ([, { replay }]) => replay.details.participant;
  const page = $("main");
  page.classList.add("ready");
  page.replaceChildren();
  append(page, "h2", { textContent: `Rounds in this browser: ${entries.length}` });
  for (const id of new Set(entries.map(idOf).sort())) {
    const theirs = entries.filter((entry) => idOf(entry) === id);
    const row = append(page, "div", { className: "bar stored" });
    append(row, "span", { textContent: `${id || "No id"}: ${theirs.length}` });
    append(row, "button", { textContent: "Download" }).onclick = () => download(id, theirs.map(([, e]) => e.replay));
    append(row, "button", { textContent: "Delete" }).onclick = () => {
      if (!confirm(`Delete the rounds of ${id || "players with no id"} from this browser?`)) return;
      theirs.forEach(([key]) => localStorage.removeItem(key));
      showStored();
    };
  }
}
