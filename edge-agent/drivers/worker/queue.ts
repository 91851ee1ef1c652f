import { NotRun } from "../../calls/relayed.ts";

const MOST_WAITING = 1000;

interface Waiting {
  readonly conversation: string | undefined;
  start(): void;
}

/** Lets jobs run: so many at once, and those of one conversation in the order in which they came. */
export class JobQueue {
  running = 0;
  private isPaused = false;
  private line: Waiting[] = [];
  private readonly busy = new Set<string | undefined>();

  constructor(private readonly most: number) {}

  get waiting(): number {
    return this.line.length;
  }

  get paused(): boolean {
    return this.isPaused;
  }

  set paused(paused: boolean) {
    this.isPaused = paused;
    this.advance();
  }

  isBusy(conversation: string): boolean {
    return this.busy.has(conversation);
  }

  /** Resolves, when it is the job's turn, to a function that ends that turn. Rejects with the reason if `signal` aborts first. */
  turn(conversation: string | undefined, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (this.waiting >= MOST_WAITING)
        throw new NotRun("limit_exceeded", `The limit is ${MOST_WAITING} waiting jobs.`);
      const leave = (): void => {
        this.line = this.line.filter((each) => each !== job);
        reject(signal.reason as Error);
      };
      const job: Waiting = {
        conversation,
        start: () => {
          signal.removeEventListener("abort", leave);
          resolve(() => this.end(conversation));
        },
      };
      signal.addEventListener("abort", leave);
      this.line.push(job);
      this.advance();
    });
  }

  private end(conversation: string | undefined): void {
    this.running--;
    this.busy.delete(conversation);
    this.advance();
  }

  private advance(): void {
    this.line = this.line.filter((job) => {
      if (this.isPaused || this.running >= this.most || this.busy.has(job.conversation)) return true;
      this.running++;
      if (job.conversation !== undefined) this.busy.add(job.conversation);
      job.start();
      return false;
    });
  }
}
