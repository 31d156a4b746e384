// On a narrow screen the camera closes in on the fighters. Elsewhere it shows the whole stage.
import { WHOLE_STAGE } from "../../web/canvas.js";

const CLOSEST = 6.2; // in the game's units
const MARGIN = 2.8;
const EASING = 0.12;
const isNarrow = matchMedia("(max-width: 600px)");
let camera = null;

// Call it once for each picture, with both fighters' positions.
export function follow([left, right]) {
  if (!isNarrow.matches) return WHOLE_STAGE;
  const width = Math.min(Math.max(Math.abs(right - left) + MARGIN, CLOSEST), WHOLE_STAGE.width);
  const ease = (name, goal) => (camera ? camera[name] + EASING * (goal - camera[name]) : goal);
  return (camera = { centre: ease("centre", (left + right) / 2), width: ease("width", width) });
}
