// The choices and buttons below the stage.
import { $, $$, append, data, setText } from "../../web/dom.js";
import { download } from "./archive.js";
import { onLetter } from "./keyboard.js";

const DIFFICULTIES = Object.keys(data.lapses);

// News lasts until a round begins or ends. A warning stays.
export const notify = (text) => setText($("#news"), text);
export const warn = (text) => setText($("#warning"), text);

// A study's address fixes the choices. Otherwise the referee gets an opponent or a difficulty.
export function buildMenu({ address, archive, game, referee }) {
  const choose = (choice) => (event) => {
    if (event.target.ariaPressed === "true") return;
    if (!referee.isMidMatch || confirm("Give up this match and start a new one?")) referee.choose(choice);
  };
  $(".menu").hidden = address.isStudy;
  if (!address.isStudy) {
    data.opponents.forEach(({ name, human }, opponent) => {
      const textContent = human ? "a friend" : name;
      append($("#opponents"), "button", { textContent, onclick: choose({ opponent }) });
    });
    for (const difficulty of DIFFICULTIES) {
      append($("#difficulties"), "button", { textContent: difficulty, onclick: choose({ difficulty }) });
    }
  }
  Object.assign($("#save"), { hidden: !game.save, onclick: game.save });
  $("#download").onclick = () => download(address.participant, archive.rounds);
  $("#clear").onclick = () => {
    if (!confirm("Delete these rounds from this browser?")) return;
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
  $(".pad").classList.toggle("shared", match.opponent.human);
}

export function showKept(archive) {
  const count = archive.rounds.length;
  $("#download").disabled = count === 0;
  $("#clear").hidden = count === 0 || archive.isStudy;
  setText($("#download"), count ? `Download ${count} round${count === 1 ? "" : "s"}` : "Download rounds");
}
