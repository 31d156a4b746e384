// With ?benchmark in the address: times frames in which an agent decides, against random keys.
import { paint } from "../../web/canvas.js";
import { $, append, data } from "../../web/dom.js";
import { announce, showHud } from "./hud.js";
import { Match } from "./match.js";

const DECISIONS = 300; // for each agent, one for each picture that the display shows

export async function benchmark(game, address) {
  const report = append($(".arena"), "pre", { id: "benchmark" });
  for (const [index, { name, human }] of data.opponents.entries()) {
    if (human) continue;
    announce("", `Timing ${name}…`);
    const times = (await timeDecisions(game, new Match(address, index, data.difficulty))).sort((a, b) => a - b);
    const [median, high] = [0.5, 0.99].map((share) => times[Math.floor(share * DECISIONS)].toFixed(1));
    report.append(`${name}: median ${median} ms, 99th percentile ${high} ms\n`);
  }
  announce("", "The benchmark is done.");
}

async function timeDecisions(game, match) {
  const times = [];
  let view = await game.begin(match.choice);
  const frame = () => {
    const action = Math.floor(6 * Math.random());
    return new Promise((resolve) => game.frame([action, action], resolve));
  };
  while (times.length < DECISIONS) {
    await new Promise(requestAnimationFrame);
    const start = performance.now();
    view = await frame();
    paint(view.capsules, null);
    showHud(match, view);
    times.push(performance.now() - start);
    while (!view.startsStep && !view.over) view = await frame();
    if (view.over) view = await game.begin(match.choice);
  }
  return times;
}
