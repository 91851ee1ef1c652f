import { setImmediate as nextTurn } from "node:timers/promises";
import { Changes } from "../../core/changes.ts";
import { FleetError } from "../../core/errors.ts";
import type { Pacer } from "../../core/query/execution.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import type { Principal } from "../access/principal.ts";
import type { Platform } from "../service.ts";

/** How many queries run at once in one process. The others wait, within their own time. */
const AT_ONCE = { all: 8, tenant: 6, token: 3 };
/** How long a query runs before it lets other work have a turn. */
const SLICE_MS = 1;

export interface QueryPacer extends Pacer {
  /** Aborts when the query must end. */
  readonly signal: AbortSignal;
}

/** Runs queries a few at a time, in short slices, and ends those that take too long. */
export class QueryScheduler {
  private readonly running = new Set<{ readonly principal: Principal }>();
  private readonly endings = new Changes();

  constructor(private readonly platform: Pick<Platform, "clock" | "settings">) {}

  run<Result>(
    principal: Principal,
    wanted: AbortSignal,
    work: (pacer: QueryPacer) => Promise<Result>,
  ): Promise<Result> {
    const { clock, settings } = this.platform;
    const { querySeconds } = settings.limits;
    const turn = { principal };
    const check = (signal: AbortSignal, advice: string): void => {
      if (wanted.aborted) throw new FleetError("cancelled", "The query's caller has left.");
      if (signal.aborted)
        throw new FleetError("limit_exceeded", `The limit for one query is ${querySeconds} seconds. ${advice}`);
    };
    return withTimeLimit(timeLimit(clock, querySeconds * 1000, wanted), async (signal) => {
      while (!signal.aborted && !this.hasRoom(principal))
        await this.endings.until(() => this.hasRoom(principal), signal);
      check(signal, "It spent them waiting for other queries. Run fewer at once.");
      this.running.add(turn);
      let sliceEndsMs = clock.monotonic() + SLICE_MS;
      const rest = async (): Promise<void> => {
        await nextTurn();
        check(signal, "Shorten the period with since, narrow the selector, or use simpler expressions.");
        sliceEndsMs = clock.monotonic() + SLICE_MS;
      };
      try {
        return await work({ signal, pause: () => (clock.monotonic() < sliceEndsMs ? undefined : rest()) });
      } finally {
        this.running.delete(turn);
        this.endings.notify();
      }
    });
  }

  private hasRoom({ tenant, id }: Principal): boolean {
    const ofTenant = [...this.running].filter(({ principal }) => principal.tenant === tenant);
    const ofToken = ofTenant.filter(({ principal }) => principal.id === id);
    return this.running.size < AT_ONCE.all && ofTenant.length < AT_ONCE.tenant && ofToken.length < AT_ONCE.token;
  }
}
