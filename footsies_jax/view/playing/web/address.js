// What the page's address asks for. A mistake stops the page, or a study would run the wrong condition.
import { data } from "../../web/dom.js";

const MAX_ROUNDS = 10000;

export function readAddress() {
  const query = new URLSearchParams(location.search);
  const [participant, block] = ["participant", "block"].map((name) => text(name, query.get(name) ?? ""));
  const rounds = query.has("rounds") ? count(query.get("rounds")) : null;
  const hidesName = query.has("hide") && !["0", "false"].includes(query.get("hide"));
  const difficulty = query.get("difficulty") ?? data.difficulty;
  if (!Object.hasOwn(data.lapses, difficulty)) {
    throw new Error(`The address's difficulty must be one of ${Object.keys(data.lapses).join(", ")}.`);
  }
  return {
    opponent: opponent(query.get("opponent") ?? data.opponents[0].name),
    ...{ difficulty, participant, block, rounds, hidesName },
    origin: query.has("origin") ? origin(query.get("origin")) : null,
    isStudy: Boolean(participant || rounds || hidesName),
    benchmarks: query.has("benchmark"),
  };
}

// By name, or by place from 1, which keeps the name out of the address.
function opponent(wanted) {
  const names = data.opponents.map(({ name }) => name);
  if (names.includes(wanted)) return names.indexOf(wanted);
  if (/^\d+$/.test(wanted) && names[wanted - 1]) return wanted - 1;
  throw new Error(`The address names an unknown opponent. This page has ${names.join(", ")}.`);
}

function text(name, value) {
  if (value.length <= data.maxParticipant) return value;
  throw new Error(`The address's ${name} must be at most ${data.maxParticipant} characters.`);
}

function count(value) {
  if (/^\d+$/.test(value) && value >= 1 && value <= MAX_ROUNDS) return Number(value);
  throw new Error(`The address's rounds must be a whole number from 1 to ${MAX_ROUNDS}.`);
}

function origin(value) {
  if (/^https?:\/\//.test(value) && URL.canParse(value)) return new URL(value).origin;
  throw new Error("The address's origin must name one site, such as https://lab.example.");
}
