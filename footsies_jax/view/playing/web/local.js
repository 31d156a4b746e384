// The game inside the page: the translated functions of site.py, called in turn, as hosted.py does.
import { link } from "../../javascript/runtime.js";
import { data } from "../../web/dom.js";

const REHEARSED_FRAMES = 120; // so that the browser compiles the game before the fight, not in it

export async function localGame(translated) {
  const { games, agents, gameOf } = await link(translated);
  let game, agent, humans, lapse, now, view, agentState, chosen;

  function restart() {
    [now, agentState] = [game.begin(), agent.init?.(...crypto.getRandomValues(new Uint32Array(1)))];
    return (view = game.look(now));
  }

  return {
    async begin(choice) {
      [game, agent] = [games[gameOf[choice.opponent]], agents[choice.opponent]];
      [humans, lapse] = [choice.humans, data.lapses[choice.difficulty]];
      restart();
      for (let n = 0; n < REHEARSED_FRAMES; n++) this.frame([n % 6, n % 5], () => {});
      return restart();
    },

    frame(held, onPlayed) {
      let chances = null;
      if (agentState && view.startsStep) [agentState, chosen, chances] = agent.decide(agentState, now, lapse);
      const actions = held.map((action, seat) => (humans[seat] ? action : chosen));
      now = game.tick(now, humans.map(Number), actions);
      view = game.look(now);
      onPlayed(view, { actions, chances });
    },

    ending: (frame) => game.ending(now, frame),
  };
}
