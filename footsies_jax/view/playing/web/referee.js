// Takes a match through its rounds: countdown, fight, fall and verdict.
import { paint } from "../../web/canvas.js";
import { $, $$, data } from "../../web/dom.js";
import { follow } from "./camera.js";
import { readActions } from "./controls.js";
import { isHeard, post } from "./frame.js";
import { announce, shake, showHud } from "./hud.js";
import { Match } from "./match.js";
import { notify, showChoice, showKept } from "./menu.js";
import { Recorder, outcome, randomId } from "./recorder.js";
import { play, playChanges } from "./sound.js";

const BEAT = 36; // frames for each number of the countdown
const VERDICT_FRAME = 60; // of the ending
const ABANDON_FRAMES = 120; // within which a second press gives up the round

export class Referee {
  #phase = "loading"; // or waiting, countdown, fight, ending, finished or stopped
  #age = 0; // frames since the phase began
  #match;
  #view;
  #recorder = null;
  #id; // of the round
  #askedAt = -Infinity; // the fight's age at the last request to abandon it

  constructor(game, address, archive) {
    Object.assign(this, { game, address, archive });
  }

  open() {
    return this.#present(Match.resumed(this.address));
  }

  // A new match.
  choose({ opponent = this.#match.index, difficulty = this.#match.difficulty }) {
    if (this.#phase !== "stopped") this.#present(new Match(this.address, opponent, difficulty));
  }

  async #present(match) {
    this.#match = match;
    match.remember();
    showChoice(match);
    $("main").classList.remove("playing");
    await this.#reset("waiting");
    match.catchUp(this.archive);
    if (match.isOver) return this.#finishStudy();
    const last = match.rounds.at(-1)?.details.result;
    const resumed = `The match goes on.${last === "abandoned" ? " The unfinished round does not count." : ""}`;
    announce("Footsies", last ? resumed : this.address.rounds ? "" : "First to three wins.", "Fight");
  }

  // Only while the button for it is shown, so that no key can skip a result.
  async startRound() {
    if ($("#new").hidden) return;
    this.#match.catchUp(this.archive);
    if (this.#match.isOver && this.address.rounds) return this.#finishStudy();
    if (this.#match.isOver) this.#match = new Match(this.address, this.#match.index, this.#match.difficulty);
    notify("");
    $("#save").after($("#download")); // back from the last match's result
    $("dialog").close();
    document.activeElement.blur();
    this.#showStage();
    await this.#reset("countdown");
  }

  get isFighting() {
    return this.#phase === "fight";
  }

  get isMidMatch() {
    return !this.#match.isOver && this.#match.finished > 0;
  }

  // The key is beside those that move, so it takes two presses.
  askToAbandon() {
    if (this.#age - this.#askedAt < ABANDON_FRAMES) return this.abandon();
    this.#askedAt = this.#age;
    this.keepRound();
    announce("", "Press R again to give up this round.");
  }

  abandon() {
    this.#endRound();
    this.#enter("waiting");
    announce("", "You gave up the round, so it does not count.", "Fight");
  }

  // Keep the round as it stands, in case the page is never seen again.
  keepRound() {
    if (!this.#recorder || this.#recorder.isEmpty) return null;
    // Meanwhile another tab may have taken its number, or played the last round.
    this.#match.catchUp(this.archive);
    const counts = this.#view.over && !this.#match.isOver;
    if (counts) Object.assign(this.#recorder.details, this.#match.details);
    const replay = this.#recorder.replay(counts ? outcome(this.#view) : { result: "abandoned", winner: null });
    this.archive.keep(replay);
    showKept(this.archive);
    return replay;
  }

  onOtherTab() {
    this.archive.store();
    showKept(this.archive);
    if (!this.address.rounds || ["loading", "finished", "stopped"].includes(this.#phase)) return;
    this.#match.catchUp(this.archive);
    if (!this.#match.isOver) return;
    this.#endRound();
    this.#finishStudy();
  }

  // For good.
  stop(reason) {
    this.#endRound();
    this.#enter("stopped");
    $$(".menu button, #save").forEach((button) => (button.disabled = true));
    notify("");
    announce("", reason);
  }

  onFrame() {
    if (!this.#match) return;
    const actions = readActions(this.#match.humans);
    if (this.#phase === "countdown") this.#countDown();
    else if (this.#phase === "fight") this.game.frame(actions, (view, inputs) => this.#onPlayed(view, inputs));
    else if (this.#phase === "ending") this.#conclude();
    if (this.isFighting && this.#age === this.#askedAt + ABANDON_FRAMES) announce("");
    this.#age++;
  }

  onShow() {
    if (!this.#view) return;
    this.#recorder?.markDrawn();
    const isEnding = this.#view.over;
    const capsules = isEnding ? this.game.ending(Math.min(this.#age, data.endingFrames - 1)) : this.#view.capsules;
    paint(capsules, $("#boxes").checked && !isEnding ? this.#view.boxes : null, follow(this.#view.x));
    showHud(this.#match, this.#view);
  }

  #enter(phase) {
    [this.#phase, this.#age, this.#askedAt] = [phase, 0, -Infinity];
    this.#lock(["countdown", "fight", "ending"].includes(phase));
  }

  // From the countdown to the verdict, keys and thumbs reach only the fight.
  #lock(isLocked) {
    document.documentElement.classList.toggle("fighting", isLocked);
    $(".menu").inert = $("#clear").inert = isLocked;
  }

  // Record the round in progress for good, whether it is over or abandoned.
  #endRound() {
    const replay = this.keepRound();
    this.#recorder = null;
    if (!replay) return;
    this.#match.rounds.push(replay);
    this.#match.catchUp(this.archive);
    this.#match.remember();
    post({ type: "footsies-round", replay }, this.address.origin);
  }

  #showStage() {
    $("main").classList.add("playing");
    $(".arena").scrollIntoView({ block: "nearest" });
  }

  async #reset(phase) {
    this.#enter("loading");
    this.#lock(phase === "countdown");
    announce("", "Loading…");
    this.#id = randomId();
    this.#view = await this.game.begin({ ...this.#match.choice, id: this.#id });
    this.#enter(phase);
  }

  #countDown() {
    if (this.#age % BEAT) return;
    const count = 3 - this.#age / BEAT;
    announce(count ? String(count) : "Fight!");
    play(count ? "count" : "fight");
    if (count) return;
    this.#recorder = new Recorder(this.#match.opponent, this.#match.humans, { id: this.#id, ...this.#match.details });
    this.#enter("fight");
  }

  #onPlayed(view, inputs) {
    if (!this.#recorder) return;
    this.#recorder.add(inputs);
    this.#recorder.details.boxes_shown ||= $("#boxes").checked;
    playChanges(this.#view, view, this.#match.humans);
    this.#view = view;
    if (view.frame === BEAT && this.#askedAt < 0) announce("");
    if (!view.over) return;
    this.#endRound();
    this.#enter("ending");
    $("#save").disabled = false;
    notify(""); // what was saved meanwhile is no longer the last round
    const { result, winner } = outcome(view);
    announce(result === "timeout" ? "Time" : winner === null ? "Double K.O." : "K.O.", this.#verdict);
    if (result === "knockout") shake();
  }

  get #verdict() {
    const [match, { winner }] = [this.#match, outcome(this.#view)];
    if (winner === null) return "Nobody wins the round.";
    return `${match.wins(winner)} the ${match.isOver && !this.address.rounds ? "match" : "round"}.`;
  }

  #conclude() {
    if (this.#age !== VERDICT_FRAME) return;
    this.#lock(false);
    const [match, { winner }] = [this.#match, outcome(this.#view)];
    if (!match.isOver) return announce("", this.#verdict, "Next round");
    if (this.address.rounds) return this.#finishStudy();
    play(match.humans[winner] ? "won" : "lost");
    let advice = !match.humans[winner] && match.canBeEasier ? " Try an easier level." : "";
    if (this.address.isStudy && !isHeard(this.address.origin)) {
      advice = " Download your rounds before you leave.";
      $(".announcer").append($("#download"));
    }
    announce(match.humans[winner] ? "Victory" : "Defeat", this.#verdict + advice, "Rematch");
  }

  #finishStudy() {
    this.#phase = "finished"; // and the fall goes on
    this.#lock(false);
    const replays = this.archive.sendable(this.#match.rounds);
    const isSent = isHeard(this.address.origin) && replays.length === this.#match.rounds.length;
    const next = isSent ? "Thank you for playing." : "Now download your rounds and hand in the file.";
    announce("Finished", `That was the last round. ${next}`);
    if (!isSent) $(".announcer").append($("#download"));
    this.#showStage();
    post({ type: "footsies-done", replays }, this.address.origin);
  }
}
