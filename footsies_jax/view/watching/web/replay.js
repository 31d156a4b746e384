// The page of one replay.
import { $, data } from "../../web/dom.js";
import { onKey, play } from "./viewer.js";

$("#boxes").checked = data.showBoxes;
await play(data.clip);
addEventListener("keydown", onKey);
