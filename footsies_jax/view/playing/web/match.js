// Who is fighting, and the score: a match to three wins, or the number of rounds that the address sets.
import { data } from "../../web/dom.js";

const WINS_NEEDED = 3;

export class Match {
  rounds = [];

  // `opponent` is an index into the page's opponents.
  constructor(address, opponent, difficulty) {
    Object.assign(this, { address, index: opponent, opponent: data.opponents[opponent], difficulty });
    this.humans = [0, 1].map((seat) => this.opponent.human || seat === data.seat);
  }

  // A set number of rounds goes on from those before a reload, and from the participant's other tabs.
  catchUp(archive) {
    if (!this.address.rounds) return;
    this.rounds = archive.rounds.filter(({ details }) => Object.entries(this.#condition).every(([k, v]) => details[k] === v));
  }

  get #condition() {
    const { participant, block } = this.address;
    return { participant, block, opponent: this.opponent.name, difficulty: this.difficulty };
  }

  // What the game needs to begin a round.
  get choice() {
    return { ...this.#condition, opponent: this.index, humans: this.humans };
  }

  // What is recorded with the next round.
  get details() {
    return { ...this.#condition, round: this.finished + 1, name_hidden: this.address.hidesName };
  }

  get names() {
    const agent = this.address.hidesName ? "Opponent" : this.opponent.name;
    return this.humans.map((isHuman, seat) => (this.opponent.human ? `Player ${seat + 1}` : isHuman ? "You" : agent));
  }

  get finished() {
    return this.rounds.filter(({ details }) => details.result !== "abandoned").length;
  }

  get score() {
    return [0, 1].map((seat) => this.rounds.filter(({ details }) => details.winner === seat).length);
  }

  get winsNeeded() {
    return this.address.rounds ? 0 : WINS_NEEDED;
  }

  get isOver() {
    return this.address.rounds ? this.finished >= this.address.rounds : this.score.includes(WINS_NEEDED);
  }

  get canBeEasier() {
    return !this.address.isStudy && this.difficulty !== Object.keys(data.lapses)[0];
  }

  // As in "You win" and "champion wins".
  wins(seat) {
    return `${this.names[seat]} ${this.humans[seat] && !this.opponent.human ? "win" : "wins"}`;
  }
}
