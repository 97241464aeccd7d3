/** A button that runs and pauses some work, a little in each frame. */

const LONGEST_FRAME = 0.1;

export class Player {
  isRunning = false;
  request = 0;

  /**
   * @param {HTMLElement} button
   * @param {(seconds: number) => void} frame It is told the time since the last frame.
   */
  constructor(button, frame) {
    this.button = button;
    this.label = button.textContent;
    this.frame = frame;
    button.addEventListener("click", () => (this.isRunning ? this.pause() : this.run()));
  }

  run() {
    if (this.isRunning) return;
    this.isRunning = true;
    this.button.textContent = "Pause";
    let last = performance.now();
    const tick = () => {
      const now = performance.now();
      this.request = requestAnimationFrame(tick);
      this.frame(Math.min((now - last) / 1000, LONGEST_FRAME));
      last = now;
    };
    this.request = requestAnimationFrame(tick);
  }

  pause() {
    cancelAnimationFrame(this.request);
    this.isRunning = false;
    this.button.textContent = this.label;
  }
}
