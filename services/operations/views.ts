import { LRUCache } from "lru-cache";
import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Platform } from "../service.ts";
import { keyOf, type OperationLog, type OperationName } from "./operation-log.ts";
import { OperationView } from "./view.ts";

/** A view that is kept current until it is released. Releasing it twice is harmless. */
export interface HeldView {
  readonly view: OperationView;
  release(): void;
}

const IDLE_BYTES = 16 * 2 ** 20;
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
    private readonly platform: Pick<Platform, "steady" | "store">,
  ) {}

  strict(name: OperationName): HeldView {
    const key = keyOf(name);
    const known = this.held.get(key) ?? { view: this.idle.get(key), holders: 0 };
    const shared =
      known.view && !known.view.mayBeGone
        ? (known as { view: OperationView; holders: number })
        : { view: new OperationView(name, "strict", this.operations, this.platform), holders: 0 };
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
      if (this.held.get(key) !== shared) return;
      this.held.delete(key);
      if (view.state) this.idle.set(key, view);
    };
    return { view, release };
  }

  /** A strict view with all that was stored before this call. */
  async current(name: OperationName): Promise<HeldView> {
    const held = this.strict(name);
    try {
      await held.view.catchUp();
      return held;
    } catch (error) {
      held.release();
      throw error;
    }
  }

  /** A view for one reader, which knows the start without having to read it. */
  lenient(name: OperationName, started: Started): HeldView {
    const view = new OperationView(name, "lenient", this.operations, this.platform, started);
    view.resume();
    return { view, release: () => view.pause() };
  }
}
