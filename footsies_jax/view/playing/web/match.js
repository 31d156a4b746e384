// Who is fighting, and the score: a match to three wins, or the number of rounds that the address sets.
import { data } from "../../web/dom.js";

const WINS_NEEDED = 3;
const memoryKey = () => `footsies-match ${location.href}`;

export class Match {
  rounds = [];

  // `opponent` is an index into the page's opponents.
  constructor(address, opponent, difficulty) {
    Object.assign(this, { address, index: opponent, opponent: data.opponents[opponent], difficulty });
    this.humans = [0, 1].map((seat) => this.opponent.human || seat === data.seat);
  }

  // The match that this tab was playing at this address before a reload, or else a new one.
  static resumed(address) {
    try {
      const { opponent: name, difficulty, rounds } = JSON.parse(sessionStorage.getItem(memoryKey()));
      const opponent = data.opponents.findIndex((one) => one.name === name);
      if (opponent >= 0) return Object.assign(new Match(address, opponent, difficulty), { rounds });
    } catch {
      // there is none, or the browser forbids storage
    }
    return new Match(address, address.opponent, address.difficulty);
  }

  remember() {
    const rounds = this.isOver || this.address.rounds ? [] : this.rounds.map(({ details: { result, winner } }) => ({ details: { result, winner } }));
    try {
      if (rounds.length) sessionStorage.setItem(memoryKey(), JSON.stringify({ ...this.#condition, rounds }));
      else sessionStorage.removeItem(memoryKey());
    } catch {
      // the browser forbids storage, and the page has said so
    }
  }

  // A set number of rounds goes on from those before a reload, and from the participant's other tabs.
  catchUp(archive) {
    if (!this.address.rounds) return;
    const isOurs = ({ details }) => Object.entries(this.#condition).every(([key, value]) => (details[key] ?? "") === value);
    this.rounds = archive.rounds.filter(isOurs);
  }

  // Besides the participant, whose rounds are all that the archive gives.
  get #condition() {
    const { study, block } = this.address;
    return { study, block, opponent: this.opponent.name, difficulty: this.difficulty };
  }

  // What the game needs to begin a round.
  get choice() {
    return { ...this.details, opponent: this.index, humans: this.humans };
  }

  // What is recorded with the next round.
  get details() {
    const { participant, session, hidesName } = this.address;
    return { participant, session, ...this.#condition, round: this.finished + 1, name_hidden: hidesName };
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
