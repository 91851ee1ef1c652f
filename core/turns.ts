/** Runs the pieces of work that share a key one after another, in the order in which they came. */
export class Turns {
  private readonly lasts = new Map<string, Promise<unknown>>();

  take<Value>(key: string, work: () => Promise<Value>): Promise<Value> {
    const done = (this.lasts.get(key) ?? Promise.resolve()).then(work);
    const forget = (): void => void (this.lasts.get(key) === last && this.lasts.delete(key));
    const last: Promise<void> = done.then(forget, forget);
    this.lasts.set(key, last);
    return done;
  }
}
