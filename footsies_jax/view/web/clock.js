export const FRAMES_A_SECOND = 60;
const MAX_CATCH_UP = 4; // after a longer stall, such as a hidden tab, the game goes on from where it was

// Calls `onFrame` 60 times a second times `speed()`, whatever the display's rate, and then `onShow`.
export function everyFrame(onFrame, onShow, speed = () => 1) {
  let last = performance.now();
  let owed = 0.5; // start mid-frame, so that jitter on a 60 Hz display drops none
  requestAnimationFrame(function run(now) {
    owed += Math.min(((now - last) * FRAMES_A_SECOND) / 1000, MAX_CATCH_UP) * speed();
    last = now;
    const isDue = owed >= 1;
    for (; owed >= 1; owed--) onFrame();
    if (isDue) onShow();
    requestAnimationFrame(run);
  });
}
