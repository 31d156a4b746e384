// Paints the capsules and boxes that drawing/shapes.py works out. No rule of the game is here.
import { $, data } from "./dom.js";

const [LEFT, RIGHT, BOTTOM, TOP] = data.art.bounds;
export const WHOLE_STAGE = { centre: 0, width: RIGHT - LEFT };

// Where each kind of box has its label: along its width towards the opponent, and above or below.
const LABELS = { push: [0.5, -1], hurt: [0.08, 1], threat: [0.87, 1], strike: [0.8, -1] };

const canvas = $("canvas");
const pen = canvas.getContext("2d", { alpha: false });
const backdrop = Object.assign(new Image(), { src: data.art.backdrop });
await backdrop.decode();

// `boxes` may be null. The camera shows `width` of the game's units around `centre`.
export function paint(capsules, boxes, { centre, width } = WHOLE_STAGE) {
  const density = Math.min(devicePixelRatio, 2);
  for (const [side, length] of Object.entries({ width: canvas.clientWidth, height: canvas.clientHeight })) {
    if (canvas[side] !== Math.round(length * density)) canvas[side] = Math.round(length * density);
  }
  const scale = canvas.width / width;
  const left = Math.min(Math.max(centre - width / 2, LEFT), RIGHT - width);
  const toPixels = (x, y) => [(x - left) * scale, canvas.height - (y - BOTTOM) * scale];

  pen.drawImage(backdrop, ...toPixels(LEFT, TOP), (RIGHT - LEFT) * scale, (TOP - BOTTOM) * scale);
  paintCapsules(capsules, toPixels, scale);
  if (boxes) paintBoxes(boxes, toPixels, density);
}

function paintCapsules(capsules, toPixels, scale) {
  pen.lineCap = "round";
  data.art.capsuleColors.forEach((color, i) => {
    const [x1, y1, x2, y2, radius] = capsules.slice(5 * i, 5 * i + 5);
    if (radius <= 0 || color[3] === 0) return;
    pen.strokeStyle = `rgba(${color})`;
    pen.lineWidth = 2 * radius * scale;
    pen.beginPath();
    pen.moveTo(...toPixels(x1, y1));
    pen.lineTo(...toPixels(x2 + 1e-3, y2)); // a line of no length would draw nothing
    pen.stroke();
  });
}

function paintBoxes(boxes, toPixels, density) {
  Object.assign(pen, { font: `600 ${12 * density}px system-ui`, textAlign: "center", textBaseline: "middle" });
  data.art.boxColors.forEach((color, i) => {
    const [left, bottom] = toPixels(boxes[4 * i], boxes[4 * i + 1]);
    const [right, top] = toPixels(boxes[4 * i + 2], boxes[4 * i + 3]);
    if (right <= left) return;
    Object.assign(pen, { strokeStyle: `rgba(${color})`, lineWidth: 2 * density });
    pen.strokeRect(left, top, right - left, bottom - top);

    const name = data.art.boxNames[i];
    if (!LABELS[name]) return;
    const [along, side] = LABELS[name];
    const facesRight = i < data.art.boxNames.length / 2;
    const x = left + (right - left) * (facesRight ? along : 1 - along);
    const y = (side > 0 ? top : bottom) - 9 * density * side;
    Object.assign(pen, { strokeStyle: "#17141f", lineWidth: 3 * density, lineJoin: "round" });
    pen.strokeText(name, x, y);
    pen.fillStyle = `rgb(${color.slice(0, 3)})`;
    pen.fillText(name, x, y);
  });
}
