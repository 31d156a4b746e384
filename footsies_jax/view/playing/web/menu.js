// The choices and buttons below the stage.
import { $, $$, append, data, setText } from "../../web/dom.js";
import { onLetter } from "./keyboard.js";

const DIFFICULTIES = Object.keys(data.lapses);

// News lasts until a round begins or ends.
export const notify = (text) => setText($("#news"), text);

// Not the browser's own box, whose OK the attack keys would press. Here they cancel.
export function ask(question, action) {
  const dialog = Object.assign($("dialog"), { returnValue: "" });
  setText($("p", dialog), question);
  setText($("[value=yes]", dialog), action);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

// A study's address fixes the choices. Otherwise the referee gets an opponent or a difficulty.
export function buildMenu({ address, archive, game, referee }) {
  const choose = (choice) => async (event) => {
    if (referee.isMidMatch ? await ask("Give up this match and start a new one?", "Give up") : event.target.ariaPressed !== "true") {
      referee.choose(choice);
    }
  };
  setText($("#who"), address.participant && `Your id is ${address.participant}`);
  $("#leave").onclick = () => $("main").classList.remove("playing");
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
  $("#download").onclick = () => {
    archive.download();
    showKept(archive);
  };
  $("#clear").onclick = async () => {
    if (!(await ask("Delete these rounds from this browser?", "Delete"))) return;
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
  $("#clear").hidden = count === 0 || archive.address.isStudy;
  $("#full").hidden = !archive.isAtRisk;
  setText($("#download"), count ? `Download ${count} round${count === 1 ? "" : "s"}` : "Download rounds");
}
