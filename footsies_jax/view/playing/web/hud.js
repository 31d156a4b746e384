// All that is written over the stage: names, guard points, charge, score and announcements.
import { FRAMES_A_SECOND } from "../../web/clock.js";
import { $, append, data, setText } from "../../web/dom.js";

const CLOCK_SECONDS = 30; // the time left is shown once it is this short
const isCalm = matchMedia("(prefers-reduced-motion: reduce)").matches;
const panels = ["afterbegin", "beforeend"].map((place) =>
  $(".hud").insertAdjacentElement(place, $("template").content.firstElementChild.cloneNode(true)),
);

function showPips(row, count, lit, what) {
  while (row.children.length < count) append(row, "i");
  [...row.children].forEach((pip, i) => pip.classList.toggle("on", i < lit));
  row.ariaLabel = `${lit} ${what}`;
}

export function showHud(match, view) {
  const { names, score } = match;
  panels.forEach((panel, seat) => {
    setText($("h2", panel), names[seat]);
    showPips($(".wins", panel), match.winsNeeded, score[seat], "rounds won");
    showPips($(".guard", panel), data.fullGuard, view.guard[seat], "guard points");
    // An agent's charge is private to it, as the person's is to them.
    const charge = match.humans[seat] ? view.charge[seat] : 0;
    $("label", panel).hidden = !match.humans[seat];
    Object.assign($("meter", panel), { max: data.fullCharge, value: charge });
    $("meter", panel).classList.toggle("full", charge === data.fullCharge);
  });
  setText($("#score"), score.join(" : "));

  const { max_t, frame_skip } = match.opponent.settings;
  const seconds = Math.ceil((max_t * frame_skip - view.frame) / FRAMES_A_SECOND);
  const round = `Round ${match.finished + !view.over - (match.isOver && !view.over)}`;
  const ofAll = match.address.rounds ? ` of ${match.address.rounds}` : "";
  setText($("#round"), seconds <= CLOCK_SECONDS && !view.over ? `${seconds} s left` : round + ofAll);
}

// With a `button`, there is one to start the next round.
export function announce(headline, line = "", button = "") {
  const title = $("#banner strong");
  if (headline && headline !== title.textContent && !isCalm) {
    title.animate({ scale: [1.7, 1], opacity: [0, 1] }, { duration: 180, easing: "ease-out" });
  }
  const hasKeys = !matchMedia("(pointer: coarse)").matches;
  setText(title, headline);
  setText($("#banner span"), button && hasKeys ? `${line} Press R to fight.` : line);
  Object.assign($("#new"), { textContent: button, hidden: !button });
  $("#leave").hidden = !button || $(".menu").hidden;
}

export function shake() {
  if (!isCalm) $("canvas").animate({ translate: ["-0.8%", "0.7%", "-0.4%", "0"], scale: [1.03, 1] }, 260);
}
