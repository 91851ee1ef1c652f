/** One write to storage, shared by all the frames that went into it. */
export class Write {
  state: "open" | "stored" | "lost" = "open";
  private listeners: (() => void)[] = [];

  /** Stands for a frame that needs no storing. */
  static readonly NEEDLESS = Object.assign(new Write(), { state: "stored" });

  whenSettled(listener: () => void): void {
    if (this.state === "open") this.listeners.push(listener);
    else listener();
  }

  settle(state: "stored" | "lost"): void {
    this.state = state;
    for (const listener of this.listeners.splice(0)) listener();
  }
}
