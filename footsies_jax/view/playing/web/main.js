// Puts the page together. TRANSLATED is the game in an exported page, and null in a served one.
import { everyFrame } from "../../web/clock.js";
import { $ } from "../../web/dom.js";
import { readAddress } from "./address.js";
import { Archive } from "./archive.js";
import { benchmark } from "./benchmark.js";
import { hasUnmappedGamepad, pressesStart, showKeys } from "./controls.js";
import { isFramed, isHeard } from "./frame.js";
import { announce } from "./hud.js";
import { onLetter } from "./keyboard.js";
import { localGame } from "./local.js";
import { buildMenu, notify } from "./menu.js";
import { Referee } from "./referee.js";
import { remoteGame } from "./remote.js";
import { showStored } from "./stored.js";

async function main() {
  const address = readAddress();
  if (address.listsStored) return showStored();
  let referee = null;
  const onClose = () => {
    const reason = "Disconnected. Start footsies play again, then reload.";
    return referee ? referee.stop(reason) : announce("", reason);
  };
  const game = await (TRANSLATED ? localGame(TRANSLATED) : remoteGame({ onNotice: notify, onClose }));
  $("main").classList.add("ready");
  if (address.benchmarks) return benchmark(game, address);

  const archive = new Archive(address);
  referee = new Referee(game, address, archive);
  buildMenu({ address, archive, game, referee });
  $("#unheard").hidden = !(address.isStudy && isFramed && !isHeard(address.origin));

  $("#new").onclick = () => referee.startRound();
  onLetter("R", () => (referee.isFighting ? referee.askToAbandon() : referee.startRound()));
  addEventListener("gamepadconnected", () => hasUnmappedGamepad() && notify("A gamepad of unknown layout is ignored."));
  // A phone may close a hidden tab without a word.
  addEventListener("visibilitychange", () => document.hidden && referee.keepRound());
  addEventListener("pagehide", () => referee.isFighting && referee.abandon());
  addEventListener("storage", () => referee.onOtherTab());

  everyFrame(
    () => {
      if (pressesStart()) referee.startRound();
      referee.onFrame();
    },
    () => {
      referee.onShow();
      showKeys();
    },
  );
  await referee.open(); // last, since it never returns if the menu chooses again meanwhile
}

main().catch((error) => announce("", error.message));
