// What the page's address asks for. A mistake stops the page, or a study would run the wrong condition.
import { data } from "../../web/dom.js";
import { isFramed } from "./frame.js";
import { checkSpelling, readQuery } from "./query.js";
import { randomId } from "./recorder.js";

const MAX_ROUNDS = 10000;
const SETTINGS = ["participant", "participant_from", "opponent", "rounds", "block", "hide", "difficulty", "origin"];
// What Prolific and Mechanical Turk call each.
const RECRUITERS_IDS = ["prolific_pid", "workerid"];
const STUDIES = ["study_id", "hitid"];
const SESSIONS = ["session_id", "assignmentid"];
const ID = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}._@-]*$/u;

export function readAddress() {
  const query = readQuery([...SETTINGS, ...RECRUITERS_IDS]);
  if (query.get("assignmentid") === "ASSIGNMENT_ID_NOT_AVAILABLE") throw new Error("This is a preview. Accept the task to play.");
  const holder = idHolder(query);
  const others = query.names.filter((name) => !SETTINGS.includes(name) && name !== holder);
  // A missing origin has a warning of its own, and many sites' names are like it.
  const isSet = (name) => query.has(name) || name === "origin" || (name === "participant" && query.has("participant_from"));
  checkSpelling(others, [...SETTINGS.filter((name) => !isSet(name)), ...(holder ? [] : RECRUITERS_IDS)]);

  const [studyHolder, sessionHolder] = [STUDIES, SESSIONS].map((names) => names.find(query.has));
  const [given, study] = [holder, studyHolder].map((name) => (name ? id(name, query.get(name) ?? "") : ""));
  const session = text(sessionHolder, query.get(sessionHolder) ?? "");
  const block = text("block", query.get("block") ?? "");
  const rounds = query.has("rounds") ? count(query.get("rounds")) : null;
  const hidesName = query.has("hide") && hide(query.get("hide"));
  const difficulty = query.get("difficulty")?.toLowerCase() ?? data.difficulty;
  if (!Object.hasOwn(data.lapses, difficulty)) {
    throw new Error(`The address's difficulty must be one of ${Object.keys(data.lapses).join(", ")}.`);
  }
  const isStudy = Boolean(given || study || rounds || hidesName);
  return {
    opponent: opponent(query.get("opponent") ?? data.opponents[0].name),
    origin: query.has("origin") ? origin(query.get("origin")) : null,
    participant: given || (isStudy ? newId() : ""), // last, so that a wrong address is left as it is
    ...{ difficulty, study, session, block, rounds, hidesName, isStudy },
    benchmarks: query.has("benchmark"),
    listsStored: location.search === "?stored",
  };
}

// The name of the parameter that holds the participant's id, if one does.
function idHolder(query) {
  if (!query.has("participant_from")) return ["participant", ...RECRUITERS_IDS].find((name) => query.has(name));
  if (query.get("participant_from") && !query.has("participant")) return query.get("participant_from").toLowerCase();
  throw new Error("The address's participant_from must name a parameter, and cannot go with participant.");
}

// A blank, or a placeholder that a site failed to fill, would be one id for everybody.
function id(name, value) {
  const trimmed = text(name, value.trim());
  if (ID.test(trimmed) && !/^(undefined|null|none|nan)$/i.test(trimmed)) return trimmed;
  const rule = "An id is letters and digits, with . _ - or @ after the first.";
  throw new Error(`The address has no valid id in ${name}. Open the link that the study gave you. ${rule}`);
}

// The address keeps it through a reload, and the study's own link gives the next person another.
function newId() {
  if (isFramed) throw new Error("For the researcher: a study in a frame needs participant=ID in the frame's address, or a reload would lose its rounds.");
  const made = randomId();
  history.replaceState(null, "", `${location.search}&participant=${made}${location.hash}`);
  return made;
}

function hide(value) {
  if (/^(|1|true|yes|on)$/i.test(value)) return true;
  if (/^(0|false|no|off)$/i.test(value)) return false;
  throw new Error("The address's hide must stand alone, or be 1 or 0.");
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
  try {
    if (/^https?:\/\//.test(value)) return new URL(value).origin;
  } catch {
    // it is no URL
  }
  throw new Error("The address's origin must name one site, such as https://lab.example.");
}
