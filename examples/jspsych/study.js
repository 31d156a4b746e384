const { ParameterType } = jsPsychModule;

// A trial that shows the exported page, and whose data is every round played in it.
class FootsiesPlugin {
  static info = {
    name: "footsies",
    version: "1.0.0",
    parameters: {
      page: { type: ParameterType.STRING, default: "game/index.html" },
      query: { type: ParameterType.OBJECT, default: { rounds: 1 } },
    },
    data: { replays: { type: ParameterType.OBJECT, array: true } },
  };

  constructor(jsPsych) {
    this.jsPsych = jsPsych;
  }

  trial(display, { page, query }) {
    const address = new URL(page, location);
    address.search = new URLSearchParams(query);
    if (address.origin !== location.origin) address.searchParams.set("origin", location.origin);
    const frame = Object.assign(document.createElement("iframe"), { src: address, allow: "gamepad; keyboard-map" });
    frame.onload = () => frame.focus();
    display.append(frame);

    // Each round also arrives as it ends, as "footsies-round", if you would send it on at once.
    const listen = ({ source, data }) => {
      if (source !== frame.contentWindow || data.type !== "footsies-done") return;
      removeEventListener("message", listen);
      setTimeout(() => this.jsPsych.finishTrial({ replays: data.replays }), 1500);
    };
    addEventListener("message", listen);
  }
}

// The link's parameters that say who is playing. The game checks them, and stops if they are wrong.
function identity(jsPsych) {
  const search = location.search.replace(/\?(?=[\w.-]+=)|&(amp(;|%3B))+/gi, "&");
  const parts = [...new URLSearchParams(search)].map(([name, value]) => [name.toLowerCase(), value.trim()]);
  const holder = new Map(parts).get("participant_from")?.toLowerCase();
  if (parts.some(([name]) => /partic|prolific|worker|assignmentid/.test(name))) {
    return parts.filter(([name]) => name === holder || /partic|prolific|worker|^(study_|session_|hit|assignment)id$/.test(name));
  }
  // A link with no id gets a random one, which a reload keeps.
  history.replaceState(null, "", `${location.search ? `${location.search}&` : "?"}participant=${jsPsych.randomization.randomID(10)}`);
  return identity(jsPsych);
}

const jsPsych = initJsPsych({ on_finish: () => showEnd(firstData(jsPsych.data.get().json())).click() });
const who = identity(jsPsych);
const valueOf = (...names) => names.map((name) => new Map(who).get(name)).find(Boolean) ?? "";
const participant = valueOf(valueOf("participant_from").toLowerCase(), "participant", "prolific_pid", "workerid");
const [study, session] = [valueOf("study_id", "hitid"), valueOf("session_id", "assignmentid")];
// The game's ?stored page finds this key, so that its Delete leaves nothing behind.
const FINISHED = `footsies-study ${location.pathname.replace(/index\.html$/, "")} ${participant}${study && `\n${study}`}`;

// The first data that this participant finished with, so that a reload or a second tab cannot answer again.
function firstData(data) {
  try {
    if (data && !localStorage.getItem(FINISHED)) localStorage.setItem(FINISHED, data);
    return localStorage.getItem(FINISHED);
  } catch {
    return data; // storage is full or forbidden
  }
}

// Replace the link with your lab's way of collecting data.
function showEnd(data) {
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(new Blob([data], { type: "application/json" })),
    download: `footsies-study-${participant}.json`,
    textContent: "Download it again",
  });
  const message = Object.assign(document.createElement("p"), { className: "message" });
  message.append("Thank you. Please hand in the file that was downloaded. ", link);
  document.body.replaceChildren(message);
  return link;
}

if (firstData()) {
  showEnd(firstData());
} else {
  addEventListener("storage", ({ key }) => key === FINISHED && location.reload());
  jsPsych.data.addProperties({ participant, study, session });
  jsPsych.run([
    { type: FootsiesPlugin, query: [...who, ...Object.entries({ opponent: 1, hide: 1, rounds: 3 })] },
    {
      type: jsPsychHtmlButtonResponse,
      stimulus: "<p>How much did your opponent play like a person?</p>",
      choices: ["Not at all", "A little", "Somewhat", "Very much"],
      button_layout: "flex",
    },
  ]);
}
