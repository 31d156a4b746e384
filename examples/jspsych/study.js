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

// The id in the link, found as the game finds it. A bare link gets a random one, which a reload keeps.
function participantId(jsPsych) {
  if (!location.search) history.replaceState(null, "", `?participant=${jsPsych.randomization.randomID(10)}`);
  const parts = new URLSearchParams(location.search.replace(/\?(?=[\w.-]+=)|&(amp(;|%3B))+/gi, "&"));
  const query = new Map([...parts].map(([name, value]) => [name.toLowerCase(), value]));
  const holder = query.get("participant_from")?.toLowerCase();
  return query.get(holder ?? ["participant", "prolific_pid", "workerid"].find((name) => query.has(name)));
}

const jsPsych = initJsPsych({ on_finish: () => showEnd(firstData(jsPsych.data.get().json())).click() });
const participant = participantId(jsPsych);
const FINISHED = `footsies-study ${location.pathname.replace(/index\.html$/, "")} ${participant}`;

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
  say("Thank you. Please hand in the file that was downloaded. ", link);
  return link;
}

function say(...parts) {
  const message = Object.assign(document.createElement("p"), { className: "message" });
  message.append(...parts);
  document.body.replaceChildren(message);
}

if (!participant) {
  say("This link has no participant's id. It needs participant=ID, or participant_from=NAME for a parameter that holds one.");
} else if (firstData()) {
  showEnd(firstData());
} else {
  addEventListener("storage", ({ key }) => key === FINISHED && location.reload());
  jsPsych.data.addProperties({ participant });
  jsPsych.run([
    { type: FootsiesPlugin, query: { participant, opponent: 1, hide: 1, rounds: 3 } },
    {
      type: jsPsychHtmlButtonResponse,
      stimulus: "<p>How much did your opponent play like a person?</p>",
      choices: ["Not at all", "A little", "Somewhat", "Very much"],
      button_layout: "flex",
    },
  ]);
}
