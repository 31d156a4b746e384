// The choices and buttons below the stage.
import { $, $$, append, data, setText } from "../../web/dom.js";
import { onLetter } from "./keyboard.js";

const DIFFICULTIES = Object.keys(data.lapses);

export const notify = (text) => setText($("#notice"), text);

// A study's address fixes the choices. Otherwise `onChoice` gets an opponent or a difficulty.
export function buildMenu({ address, archive, game, onChoice }) {
  $(".menu").hidden = address.isStudy;
  if (!address.isStudy) {
    data.opponents.forEach(({ name, human }, opponent) => {
      const textContent = human ? "a friend" : name;
      append($("#opponents"), "button", { textContent, onclick: () => onChoice({ opponent }) });
    });
    for (const difficulty of DIFFICULTIES) {
      append($("#difficulties"), "button", { textContent: difficulty, onclick: () => onChoice({ difficulty }) });
    }
  }
  Object.assign($("#save"), { hidden: !game.save, onclick: game.save });
  $("#download").onclick = () => archive.download();
  $("#clear").onclick = () => {
    if (!confirm("Delete every round that this page has kept in this browser?")) return;
    archive.clear();
    showKept(archive);
  };
  $("#boxes").onchange = (event) => ($("#legend").hidden = !event.target.checked);
  onLetter("B", () => $("#boxes").click());
  onLetter("M", () => $("#sound").click());
  showKept(archive);
}

export function showChoice(match) {
  $$("#opponents button").forEach((button, i) => (button.ariaPressed = i === match.index));
  $$("#difficulties button").forEach((button, i) => (button.ariaPressed = DIFFICULTIES[i] === match.difficulty));
  $("#difficulties").hidden = match.opponent.human;
}

export function showKept(archive) {
  const count = archive.rounds.length;
  $("#download").disabled = count === 0;
  $("#clear").hidden = count === 0 || archive.address.isStudy;
  setText($("#download"), count ? `Download ${count} round${count === 1 ? "" : "s"}` : "Download rounds");
}
