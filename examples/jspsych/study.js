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

// Replace `localSave` with your lab's way of collecting data.
const jsPsych = initJsPsych({
  on_finish() {
    jsPsych.data.get().localSave("json", "footsies-study.json");
    jsPsych.getDisplayElement().textContent = "Thank you. Your data has been downloaded.";
  },
});

const participant = new URLSearchParams(location.search).get("participant") || jsPsych.randomization.randomID(10);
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
