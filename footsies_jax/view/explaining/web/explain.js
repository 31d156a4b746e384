// Lays out the figures of evaluation/behaviour/figures.py.
import { onKey, play } from "../../watching/web/viewer.js";
import { $, $$, append, data } from "../../web/dom.js";

const { report } = data;
const { spacing, skills, habits, settings } = report;
const FEW = 20; // choices at one distance, below which their shares are noise
const RESULTS = { loss: "Loses", tie: "Ties", win: "Wins" };
const MOVEMENT = { STAND: "Stand", FORWARD: "Walk in", BACKWARD: "Back, block", DASH_FORWARD: "Dash in", DASH_BACKWARD: "Dash back" };
const SITUATIONS = {
  "whiff punish": "An attack missed, and was hit as it recovered.",
  "block punish": "An attack was blocked, and was hit as it recovered.",
  "counter-hit": "An attack was hit as it came out.",
  "guard break": "A block with no guard points left the loser open.",
  confirm: "A normal caught the loser off guard, and the special followed.",
  "raw special": "A special caught the loser off guard, with no hit before it.",
  "double knockout": "Both specials landed on one frame.",
  timeout: "Nobody was knocked out in time.",
};

const text = (parent, tag, textContent, className = "") => append(parent, tag, { textContent, className });
const sum = (values) => values.reduce((a, b) => a + b, 0);
const count = (n) => n.toLocaleString("en");
const commonest = (shares) => Object.entries(shares)[0];
const percent = (share) =>
  share === null ? "–" : share > 0 && share < 0.01 ? "<1%" : share > 0.99 && share < 1 ? ">99%" : `${Math.round(100 * share)}%`;

function addSummary() {
  $("h1").append(report.player, text($("h1"), "span", " against "), report.opponent);
  $("#about").textContent = [
    `${count(report.rounds)} rounds of ${(report.mean_frames / 60).toFixed(1)} s on average`,
    ...Object.entries(report.win_rate_as).flatMap(([seat, rate]) => (rate === null ? [] : `wins ${percent(rate)} as ${seat}`)),
    `action delay of ${settings.action_delay} frames`,
  ].join(" · ");
  for (const [result, rounds] of Object.entries(report.results).reverse()) {
    if (!rounds) continue;
    text($("#results"), "div", "", result).style.flex = rounds;
    text($("#shares"), "b", `${RESULTS[result]} ${percent(rounds / report.rounds)}`, result);
  }
  for (const sentence of report.findings) text($("#findings"), "li", sentence);
}

function addEnding(kind, index) {
  if (kind.result !== report.endings[index - 1]?.result) text($("#endings"), "h3", RESULTS[kind.result], kind.result);
  const button = text($("#endings"), "button", kind.situation[0].toUpperCase() + kind.situation.slice(1), kind.result);
  button.style.setProperty("--share", `${(100 * kind.share) / Math.max(...report.endings.map(({ share }) => share))}%`);
  text(button, "b", percent(kind.share));
  if (kind.result !== "tie") text(button, "small", `${commonest(kind.moves)[0]} at distance ${kind.distance.toFixed(1)}`);
  button.onclick = () => watch(index).then(() => $(".stage").scrollIntoView({ block: "nearest", behavior: "smooth" }));
}

function watch(index) {
  const { result, situation, rounds, moves, caught_in } = report.endings[index];
  const listed = (shares) => Object.entries(shares).slice(0, 2).map(([name, share]) => `${name} (${percent(share)})`).join(" or ");
  $$("#endings button").forEach((button, i) => (button.ariaPressed = i === index));
  $("#caption").textContent = `${SITUATIONS[situation]} This ends ${count(rounds)} of ${count(report.rounds)} rounds.`;
  const who = result === "loss" ? "It" : "The opponent";
  if (result !== "tie") text($("#caption"), "small", `${who} was caught in ${listed(caught_in)}\nby ${listed(moves)}.`);
  return play(data.clips[index]);
}

function addSpacing() {
  const [chart, { distances }] = [$("#spacing"), spacing];
  const width = distances[1] - distances[0];
  const across = (distance) => `${(100 * (distance - distances[0])) / (width * distances.length)}%`;
  const totals = distances.map((_, i) => sum(Object.values(spacing.choices).map((counts) => counts[i])));
  const ofAll = (counts) => counts.map((n) => n / (sum(counts) || 1));

  function row(label, shares, kind = "") {
    const peak = Math.max(...shares);
    text(chart, "span", label);
    const bars = text(chart, "div", "", `bars ${kind}`);
    shares.forEach((share, i) => {
      const title = `${percent(share)} at ${distances[i].toFixed(1)}`;
      append(bars, "i", { title }).style.height = `${(100 * share) / Math.max(peak, 0.05)}%`;
    });
    text(chart, "span", percent(peak), "hint");
    return bars;
  }

  function axis() {
    text(chart, "span", "Distance", "hint").style.alignSelf = "start";
    const ticks = text(chart, "div", "", "axis");
    for (let at = 1.5; at <= distances.at(-1); at += 0.5) text(ticks, "span", at < 5 ? at : "5+").style.left = across(at);
  }

  text(chart, "h3", `Where it stands: a median of ${spacing.median_distance.toFixed(1)} away`);
  row("Time", ofAll(totals), "tie");
  axis();
  text(chart, "h3", "What it does there");
  for (const [move, counts] of Object.entries(spacing.choices)) {
    const reach = spacing.reach[move];
    const bars = row(MOVEMENT[move] ?? move, counts.map((n, i) => (totals[i] < FEW ? 0 : n / totals[i])), reach && "attack");
    if (reach) append(bars, "span", { title: `reach ${reach}` }).style.width = across(reach);
  }
  text(chart, "h3", "Where the deciding hit lands");
  for (const [result, counts] of Object.entries(spacing.deciding_hits)) row(RESULTS[result], ofAll(counts), result);
  axis();
}

function card(parent, title, figure, unit, detail) {
  const section = append($(parent), "section");
  text(section, "h3", title);
  text(section, "b", figure);
  section.append(unit);
  text(section, "small", detail);
}

function addCards() {
  const skill = (title, { share, taken, chances }, detail) =>
    card("#skills", title, percent(share), chances ? `${count(taken)} of ${count(chances)}` : "no chances", detail);
  const blind = habits.cancels_on_block === null ? "" : ` It cancels ${percent(habits.cancels_on_block)} of those that are blocked.`;
  skill("Hit confirms", skills.confirm, `Normals that hit, and that it cancels into the special.${blind}`);
  skill("Whiff punishes", skills.whiff_punish, "Missed attacks that it hits before they recover.");
  skill("Punishes on block", skills.block_punish, "Attacks that it blocks, and hits before they recover.");
  card("#skills", "Reaction time", habits.reaction_frames ?? "–", habits.reaction_frames === null ? "no whiff punishes" : "frames",
    `The median from the start of a whiff to the start of its punish. One step and the action delay make ${settings.action_delay + settings.frame_skip}.`);

  const each = (name) => habits[`${name}_per_round`].toLocaleString("en", { maximumSignificantDigits: 2 });
  const [first, share] = commonest(habits.first_move);
  const begins = first === "none" ? "It never attacks or dashes" : `Its first attack or dash is ${first}`;
  card("#habits", "Charge", each("charged_specials"), "specials a round",
    `Of its ${each("attacks")} attacks a round, these come from a charge. It holds a full one ${percent(habits.time_charged)} of the time.`);
  card("#habits", "Dashes", each("forward_dashes"), "forward a round", `It dashes back ${each("back_dashes")} times a round.`);
  card("#habits", "The wall", percent(habits.time_cornered), "of the time cornered", `It has the opponent cornered ${percent(habits.time_cornering)} of the time.`);
  card("#habits", "Opening", percent(habits.opening_predictability), "predictable",
    `How often two rounds hold the same controls in the first second; random play gives 17%. ${begins} in ${percent(share)} of rounds.`);
}

addSummary();
report.endings.forEach(addEnding);
addSpacing();
addCards();
await watch(0);
$("#viewer").onkeydown = onKey;
