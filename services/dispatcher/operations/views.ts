import { LRUCache } from "lru-cache";
import type { Clock } from "../../../core/clock.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { keyOf, type OperationLog, type OperationName } from "./operation-log.ts";
import { OperationView } from "./view.ts";

/** A view that is kept current until it is released. Releasing it twice is harmless. */
export interface HeldView {
  readonly view: OperationView;
  release(): void;
}

const IDLE_BYTES = 16 * 2 ** 20;
/** Short, so that an operation that has expired from storage does not live on here. */
const IDLE_MS = 60_000;

/** Shares the view of an operation between its readers, and keeps it a little while for the next one. */
export class Views {
  private readonly held = new Map<string, { view: OperationView; holders: number }>();
  private readonly idle = new LRUCache<string, OperationView>({
    maxSize: IDLE_BYTES,
    sizeCalculation: (view) => view.bytes,
    ttl: IDLE_MS,
  });

  constructor(
    private readonly operations: OperationLog,
    private readonly clock: Clock,
  ) {}

  strict(name: OperationName): HeldView {
    const key = keyOf(name);
    const shared = this.held.get(key) ?? {
      view: this.idle.get(key) ?? new OperationView(name, "strict", this.operations, this.clock),
      holders: 0,
    };
    const { view } = shared;
    this.idle.delete(key);
    this.held.set(key, shared);
    shared.holders++;
    view.resume();
    let released = false;
    const release = (): void => {
      if (released) return;
      released = true;
      if (--shared.holders > 0) return;
      view.pause();
      this.held.delete(key);
      if (view.state) this.idle.set(key, view);
    };
    return { view, release };
  }

  /** A view for one reader, which knows the start without having to read it. */
  lenient(name: OperationName, started: Started): HeldView {
    const view = new OperationView(name, "lenient", this.operations, this.clock, started);
    view.resume();
    return { view, release: () => view.pause() };
  }
}
