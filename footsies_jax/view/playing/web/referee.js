// Takes a match through its rounds: countdown, fight, fall and verdict.
import { paint } from "../../web/canvas.js";
import { $, data } from "../../web/dom.js";
import { follow } from "./camera.js";
import { readActions } from "./controls.js";
import { announce, shake, showHud } from "./hud.js";
import { Match } from "./match.js";
import { showChoice, showKept } from "./menu.js";
import { Recorder, outcome } from "./recorder.js";
import { play, playChanges } from "./sound.js";

const BEAT = 36; // frames for each number of the countdown
const VERDICT_FRAME = 60; // of the ending

export class Referee {
  #phase = "loading"; // or waiting, countdown, fight, ending or stopped
  #age = 0; // frames since the phase began
  #match;
  #view;
  #recorder = null;

  constructor(game, address, archive) {
    Object.assign(this, { game, address, archive });
  }

  // A new match. A participant's set number of rounds goes on from where a reload left it.
  async choose({ opponent = this.#match.index, difficulty = this.#match.difficulty }) {
    this.endRound();
    const earlier = this.address.participant && this.address.rounds ? this.archive.rounds : [];
    this.#match = new Match(this.address, opponent, difficulty, earlier);
    showChoice(this.#match);
    await this.#reset("waiting");
    if (this.#match.isOver) this.#finishStudy();
    else announce("Footsies", this.address.rounds ? "" : "First to three wins.", "Fight");
  }

  // During a fight, this abandons it.
  async startRound() {
    if (!["waiting", "fight", "ending"].includes(this.#phase)) return;
    if (this.#match.isOver && this.address.rounds) return;
    this.endRound();
    if (this.#match.isOver) this.#match = new Match(this.address, this.#match.index, this.#match.difficulty);
    document.activeElement.blur();
    $(".arena").scrollIntoView({ block: "nearest" });
    await this.#reset("countdown");
  }

  get isFighting() {
    return this.#phase === "fight";
  }

  // Record the round in progress for good, whether it is over or abandoned.
  endRound() {
    const replay = this.keepRound();
    this.#recorder = null;
    if (!replay) return;
    this.#match.rounds.push(replay);
    this.archive.post({ type: "footsies-round", replay });
  }

  // Keep the round as it stands, in case the page is never seen again.
  keepRound() {
    if (!this.#recorder || this.#recorder.isEmpty) return null;
    const replay = this.#recorder.replay(this.#view);
    this.archive.keep(replay);
    showKept(this.archive);
    return replay;
  }

  stop(reason) {
    this.endRound();
    this.#enter("stopped");
    announce("", reason);
  }

  onFrame() {
    if (!this.#match) return;
    const actions = readActions(this.#match.humans);
    if (this.#phase === "countdown") this.#countDown();
    else if (this.#phase === "fight") this.game.frame(actions, (view, inputs) => this.#onPlayed(view, inputs));
    else if (this.#phase === "ending") this.#conclude();
    this.#age++;
  }

  onShow() {
    if (!this.#view) return;
    const isEnding = this.#phase === "ending";
    const capsules = isEnding ? this.game.ending(Math.min(this.#age, data.endingFrames - 1)) : this.#view.capsules;
    paint(capsules, $("#boxes").checked && !isEnding ? this.#view.boxes : null, follow(this.#view.x));
    showHud(this.#match, this.#view);
  }

  #enter(phase) {
    [this.#phase, this.#age] = [phase, 0];
  }

  async #reset(phase) {
    this.#enter("loading");
    announce("", "Loading…");
    this.#view = await this.game.begin(this.#match.choice);
    this.#enter(phase);
  }

  #countDown() {
    if (this.#age % BEAT) return;
    const count = 3 - this.#age / BEAT;
    announce(count ? String(count) : "Fight!");
    play(count ? "count" : "fight");
    if (count) return;
    this.#recorder = new Recorder(this.#match.opponent, this.#match.humans, this.#match.details);
    this.#enter("fight");
  }

  #onPlayed(view, inputs) {
    if (!this.#recorder) return;
    this.#recorder.add(inputs);
    this.#recorder.details.boxes_shown ||= $("#boxes").checked;
    playChanges(this.#view, view, this.#match.humans);
    this.#view = view;
    if (view.frame === BEAT) announce("");
    if (!view.over) return;
    this.endRound();
    this.#enter("ending");
    $("#save").disabled = false;
    const { result, winner } = outcome(view);
    announce(result === "timeout" ? "Time" : winner === null ? "Double K.O." : "K.O.");
    if (result === "knockout") shake();
  }

  #conclude() {
    if (this.#age !== VERDICT_FRAME) return;
    const [match, { winner }] = [this.#match, outcome(this.#view)];
    if (match.isOver && this.address.rounds) return this.#finishStudy();
    if (!match.isOver) {
      return announce("", winner === null ? "Nobody wins the round." : `${match.wins(winner)} the round.`, "Next round");
    }
    play(match.humans[winner] ? "won" : "lost");
    const advice = !match.humans[winner] && match.canBeEasier ? " Try an easier level." : "";
    announce(match.humans[winner] ? "Victory" : "Defeat", `${match.wins(winner)} the match.${advice}`, "Rematch");
  }

  #finishStudy() {
    announce("Finished", "That was the last round. Thank you for playing.");
    this.archive.post({ type: "footsies-done", replays: this.#match.rounds });
  }
}
