// Lays out the figures of evaluation/behaviour/figures.py.
import { onKey, play } from "../../watching/web/viewer.js";
import { $, $$, append, data } from "../../web/dom.js";

const { report } = data;
const { spacing, skills, habits, settings } = report;
const FEW = 20; // choices, below which their shares are noise
const RESULTS = { loss: "Loses", tie: "Ties", win: "Wins" };
const CHOICES = { NONE: "press nothing", BACK: "hold back", FORWARD: "hold forward", ATTACK: "press attack", BACK_ATTACK: "attack holding back", FORWARD_ATTACK: "attack holding forward" };
const MOMENTS = { timeout: "time is up", "double knockout": "both hits" };

const text = (parent, tag, textContent, className = "") => append(parent, tag, { textContent, className });
const sum = (values) => values.reduce((a, b) => a + b, 0);
const count = (n) => n.toLocaleString("en");
const capital = (words) => words[0].toUpperCase() + words.slice(1);
const clipOf = ({ round, frame }) => data.clips[`${round} ${frame}`];
const commonest = (shares) => Object.entries(shares)[0];
const percent = (share) =>
  share === null ? "–" : share > 0 && share < 0.01 ? "<1%" : share > 0.99 && share < 1 ? ">99%" : `${Math.round(100 * share)}%`;

function addSummary() {
  $("h1").append(report.player, text($("h1"), "span", " against "), report.opponent);
  $("#about").textContent = [
    `${count(report.rounds)} round${report.rounds === 1 ? "" : "s"} of ${(report.mean_frames / 60).toFixed(1)} s on average`,
    ...Object.entries({ P1: "left", P2: "right" })
      .map(([seat, side]) => [report.win_rate_as[seat], report.rounds_as[seat], side])
      .flatMap(([rate, rounds, side]) => (rounds ? `wins ${count(Math.round(rate * rounds))} of ${count(rounds)} on the ${side}` : [])),
    `an agent's choice takes effect after ${report.wrappers?.includes("Delays") ? "up to " : ""}${settings.action_delay} frames`,
    ...(report.wrappers ? [`the game is changed by the wrappers ${report.wrappers.join(", ")}`] : []),
  ].join(" · ");
  for (const [result, rounds] of Object.entries(report.results).reverse()) {
    if (!rounds) continue;
    text($("#results"), "div", "", result).style.flex = rounds;
    // Only one share is given, as rounded ones would not add up.
    const share = result === "win" ? ` (${percent(rounds / report.rounds)})` : "";
    text($("#shares"), "b", `${RESULTS[result]} ${count(rounds)}${share}`, result);
  }
  report.findings.forEach((sentence, i) => {
    const button = text(text($("#findings"), "li", `${sentence} `), "button", "Watch one");
    button.onclick = () => watch(sentence, report.examples[i]).then(goToViewer);
  });
}

function addEnding(kind, index) {
  if (kind.result !== report.endings[index - 1]?.result) {
    text($("#endings"), "h3", { loss: "Rounds it loses", tie: "Ties", win: "Rounds its opponent loses" }[kind.result], kind.result);
  }
  const button = text($("#endings"), "button", capital(kind.situation), kind.result);
  button.style.setProperty("--share", `${(100 * kind.share) / Math.max(...report.endings.map(({ share }) => share))}%`);
  text(button, "b", count(kind.rounds));
  button.onclick = () => watch(data.captions[index], kind.example).then(goToViewer);
}

function watch(sentence, example, label = labelOf(example)) {
  const kind = report.endings[data.captions.indexOf(sentence)];
  $$("#endings button").forEach((button, i) => (button.ariaPressed = report.endings[i] === kind));
  $("#caption").textContent = sentence;
  if (kind && kind.result !== "tie") {
    const listed = Object.entries(kind.moves).map(([moves, share]) => `${moves} (${count(Math.round(share * kind.rounds))})`);
    text($("#caption"), "small", `The winner's moves: ${listed.join("; ")}. The median distance is ${kind.distance.toFixed(1)}.`);
  }
  return play(clipOf(example), { ...example, label: kind ? MOMENTS[kind.situation] ?? "deciding hit" : label });
}

// For a finding that is no ending: a skill's, or else a seat's.
function labelOf({ round, frame }) {
  const isSkill = Object.values(skills).some(({ example }) => example?.round === round && example.frame === frame);
  return isSkill ? "its chance" : "deciding moment";
}

// The focus takes the keys along. If the screen is too low for everything, the controls come first.
function goToViewer() {
  $(".stage").focus({ preventScroll: true });
  for (const part of ["#caption", ".bar"]) $(part).scrollIntoView({ block: "nearest" });
}

// Runs of neighbouring distances, as [first, after the last], each with enough choices if there are that many.
function pooled(totals) {
  const [runs, end] = [[], totals.findLastIndex(Boolean) + 1];
  for (let at = totals.findIndex(Boolean), next = at + 1; at >= 0 && next <= end; next++) {
    const isEnough = sum(totals.slice(at, next)) >= FEW && sum(totals.slice(next)) >= FEW;
    if (isEnough || next === end) runs.push([at, (at = next)]);
  }
  return runs;
}

function addSpacing() {
  const [chart, { distances }] = [$("#spacing"), spacing];
  const width = distances[1] - distances[0];
  const across = (distance) => `${(100 * (distance - distances[0])) / (width * distances.length)}%`;
  const totals = distances.map((_, i) => sum(Object.values(spacing.choices).map((counts) => counts[i])));
  const singles = distances.map((_, i) => [i, i + 1]);

  // A bar for each run of distances: its `counts`, as a share of what `whole` gives for that run.
  function row(label, runs, counts, whole, kind = "") {
    const parts = runs.map((run) => [sum(counts.slice(...run)), whole(run)]);
    const peak = Math.max(0, ...parts.map(([part, all]) => part / (all || 1)));
    text(chart, "span", label);
    const bars = text(chart, "div", "", `bars ${kind}`);
    runs.forEach(([first, end], i) => {
      const [part, all] = parts[i];
      if (!part) return;
      Object.assign(append(bars, "i", { title: `${percent(part / all)} of ${count(Math.round(all))}` }).style, {
        left: across(distances[first]),
        width: across(distances[0] + width * (end - first)),
        height: `${(100 * part) / all / Math.max(peak, 0.05)}%`,
      });
    });
    text(chart, "span", peak ? percent(peak) : "never", "hint");
    return bars;
  }

  function axis() {
    text(chart, "span", "Distance", "hint").style.alignSelf = "start";
    const ticks = text(chart, "div", "", "axis");
    for (let at = 1.5; at <= distances.at(-1); at += 0.5) text(ticks, "span", at < 5 ? at : "5+").style.left = across(at);
  }

  text(chart, "h3", `Where it stands: a median of ${spacing.median_distance.toFixed(1)} away`);
  row("Choices", singles, totals, () => sum(totals), "tie");
  axis();
  text(chart, "h3", "What it does there");
  for (const [move, counts] of Object.entries(spacing.choices)) {
    const reach = spacing.reach[move];
    const bars = row(capital(data.moveNames[move]), pooled(totals), counts, (run) => sum(totals.slice(...run)), reach && "attack");
    if (reach) append(bars, "span", { title: `reach ${reach}` }).style.width = across(reach);
  }
  text(chart, "h3", "Where the deciding hit lands");
  for (const [result, counts] of Object.entries(spacing.deciding_hits)) row(RESULTS[result], singles, counts, () => sum(counts), result);
  axis();
}

function card(parent, title, figure, unit, detail) {
  const section = append($(parent), "section");
  text(section, "h3", title);
  text(section, "b", figure);
  section.append(unit);
  text(section, "small", detail);
  return section;
}

function addMistake({ cost, seat, distance, own, opponent, waiting, probabilities, better, example }) {
  const doing = ({ move, frame, guard }) =>
    `${move === "STAND" ? "free to act" : `on frame ${frame} of "${data.moveNames[move]}"`}, with ${guard ? "its" : "no"} guard point`;
  const likeliest = Object.entries(probabilities).sort((a, b) => b[1] - a[1]).filter(([, chance], i) => !i || chance >= 0.1);
  const choices = likeliest.map(([action, chance]) => `${CHOICES[action]} (${percent(chance)})`).join(", or ");
  const situation = `It is on the ${seat === "P1" ? "left" : "right"}, ${doing(own)}, and has just chosen to ${CHOICES[waiting]}. The attacker is ${doing(opponent)}.`;
  const section = card("#mistakes .cards", `At a distance of ${distance.toFixed(1)}`, cost.toFixed(2), "given away in each round", situation);
  const verdict = `Next it chooses to ${choices}. It would do best always to ${CHOICES[better]}.`;
  text(section, "p", verdict);
  text(section, "button", "Watch one").onclick = () => watch(`${situation} ${verdict}`, example, "its choice").then(goToViewer);
  $("#mistakes").hidden = false;
}

function addCards() {
  const skill = (title, { share, taken, chances }, detail) =>
    card("#skills", title, percent(share), chances ? `${count(taken)} of ${count(chances)}` : "none to count", detail);
  const blind = habits.cancels_on_block === null ? "" : ` It also follows up ${percent(habits.cancels_on_block)} of those that are blocked.`;
  const wins = (situation) => {
    const rounds = report.endings.find((kind) => kind.result === "win" && kind.situation === situation)?.rounds;
    return rounds ? ` Counting guesses too, a ${situation} leads to ${count(rounds)} of its wins.` : "";
  };
  skill("Following up", skills.confirm, `Its kicks and punches that hit, and that it follows with a special.${blind}`);
  skill("Hitting back after a miss", skills.whiff_punish, `Misses that it had time to react to.${wins("missed attack")}`);
  skill("Hitting back after a block", skills.block_punish, `Blocks that it had time to react to.${wins("blocked attack")}`);
  card("#skills", "Reaction time", habits.reaction_frames ?? "–", habits.reaction_frames === null ? "no reactions to time" : "frames",
    `The median from the start of a miss to the start of its reply. An agent needs up to ${settings.action_delay + settings.frame_skip} just to see and act.`);

  const each = (name) => habits[`${name}_per_round`].toLocaleString("en", { maximumSignificantDigits: 2 });
  const [first, share] = commonest(habits.first_move);
  const begins = first === "none" ? "It never attacks or dashes" : `Its first attack or dash is the ${data.moveNames[first]}`;
  const charge = card("#habits", "Charge", each("charged_specials"), "charged specials a round",
    `It starts ${each("attacks")} attacks a round, not counting follow-ups. It holds a full charge ${percent(habits.time_charged)} of the time.`);
  const dashes = card("#habits", "Dashes", each("forward_dashes"), "forward a round", `It dashes back ${each("back_dashes")} times a round.`);
  charge.className = dashes.className = "in-standard";
  card("#habits", "The wall", percent(habits.time_cornered), "of the time at it", `Its opponent is at the wall ${percent(habits.time_cornering)} of the time.`);
  card("#habits", "Opening", percent(habits.opening_predictability), "predictable",
    `How often two rounds hold the same keys in the first second; random play gives 17%. ${begins} in ${percent(share)} of rounds.`);
}

addSummary();
report.endings.forEach(addEnding);
report.mistakes?.forEach(addMistake);
addSpacing();
addCards();
await watch(report.findings[0], report.examples[0]);
$("#viewer").onkeydown = onKey;
