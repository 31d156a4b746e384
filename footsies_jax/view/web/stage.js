// Paints the capsules and boxes that the Python side worked out. No rule of the game is here.
const data = JSON.parse(document.getElementById("data").textContent);
const $ = (selector, within = document) => within.querySelector(selector);

const backdrop = new Image();
backdrop.src = data.art.backdrop;

function paint(capsules, boxes) {
  const canvas = $("canvas");
  const pen = canvas.getContext("2d");
  const [left, right, , top] = data.art.bounds;
  const scale = canvas.width / (right - left);
  pen.resetTransform();
  pen.drawImage(backdrop, 0, 0, canvas.width, canvas.height);
  pen.setTransform(scale, 0, 0, -scale, -left * scale, top * scale);
  pen.lineCap = "round";

  data.art.capsuleColors.forEach((color, i) => {
    const [x1, y1, x2, y2, radius] = capsules.slice(5 * i, 5 * i + 5);
    if (radius <= 0) return;
    pen.strokeStyle = `rgba(${color})`;
    pen.lineWidth = 2 * radius;
    pen.beginPath();
    pen.moveTo(x1, y1);
    pen.lineTo(x2 + 1e-4, y2); // a line of no length would draw nothing
    pen.stroke();
  });

  if (!$("#boxes").checked) return;
  pen.lineWidth = 2 / scale;
  data.art.boxColors.forEach((color, i) => {
    const [x1, y1, x2, y2] = boxes.slice(4 * i, 4 * i + 4);
    pen.strokeStyle = `rgba(${color})`;
    if (x2 > x1) pen.strokeRect(x1, y1, x2 - x1, y2 - y1);
  });
}

// Calls `onFrame` 60 times a second times `speed()`, whatever the display's rate.
function everyFrame(onFrame, speed = () => 1) {
  let last = performance.now();
  let owed = 0.5; // start mid-frame, so that jitter on a 60 Hz display drops none
  requestAnimationFrame(function run(now) {
    owed += Math.min((now - last) * 0.06, 4) * speed();
    last = now;
    for (; owed >= 1; owed--) onFrame();
    requestAnimationFrame(run);
  });
}
