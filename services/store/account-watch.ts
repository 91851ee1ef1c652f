import type { Logger } from "pino";
import { type Clock, every } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Bus } from "../bus/bus.ts";
import { Permissions } from "../bus/permissions.ts";
import { AccountError, limitsFor, readAccount, requireFreeStorage } from "./account-limits.ts";
import { requireSameDomain } from "./domains.ts";
import { NEEDS } from "./needed-permissions.ts";

/** A server says nothing when a reload takes away a limit's room, or a permission to publish. */
const LOOK_MS = { sound: 10_000, broken: 1000 };

/** Notices when the NATS account lacks something that a service needs, and when it has been mended. */
export class AccountWatch {
  /** Of the JetStream that answered last. A server can be given one while services run. */
  domain = "";
  private readonly permissions: Permissions;
  private limitError: AccountError | undefined;
  private logged: string | undefined;
  private lookedAtMs = -Infinity;
  private looking = false;
  private unanswered = false;

  constructor(
    private readonly bus: Bus,
    private readonly replicas: number,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.permissions = new Permissions(bus, NEEDS.service);
    this.permissions.refusals.listen(({ action, subject }) => log.error({ action, subject }, "NATS refused a subject"));
  }

  /** What makes the service unready, and the cure. A full account does not: a load balancer would then let no stop in. */
  get problem(): string | undefined {
    return this.permissions.problem ?? (this.limitError?.trouble === "full" ? undefined : this.limitError?.message);
  }

  /** Rejects if a service cannot start in this account. A full account does not hinder that. */
  async require(): Promise<void> {
    await this.permissions.probe();
    const { problem } = this.permissions;
    if (problem) throw new FleetError("connection_error", problem, { sent: false });
    this.domain = (await readAccount(this.bus)).domain ?? "";
    await requireSameDomain(this.domain, this.bus, this.clock);
  }

  /** Looks now, after each reconnection, and from time to time. */
  async start(): Promise<void> {
    this.bus.reconnections.listen(() => (this.lookedAtMs = -Infinity));
    every(this.clock, LOOK_MS.broken, () => {
      const isDue =
        this.logged !== undefined ||
        this.problem !== undefined ||
        this.clock.monotonic() - this.lookedAtMs >= LOOK_MS.sound;
      if (isDue && !this.looking) void this.look(true);
    });
    await this.look(false);
  }

  private async look(withPermissions: boolean): Promise<void> {
    this.looking = true;
    if (withPermissions) await this.permissions.probe();
    if (!this.permissions.problem) await this.lookAtLimits();
    this.looking = false;
    this.lookedAtMs = this.clock.monotonic();
    const problem = this.problem ?? this.limitError?.message;
    if (problem === this.logged) return;
    if (problem) this.log.error({ reason: problem }, "the NATS account lacks something");
    else this.log.info("the NATS account is mended");
    this.logged = problem;
  }

  private async lookAtLimits(): Promise<void> {
    try {
      const account = await readAccount(this.bus);
      this.domain = account.domain ?? "";
      requireFreeStorage(limitsFor(account, this.replicas));
      this.limitError = undefined;
      if (this.unanswered) this.log.info("JetStream answers again");
      this.unanswered = false;
    } catch (error) {
      // Any other failure, such as an election, says nothing about the account.
      if (error instanceof AccountError) this.limitError = error;
      else if (this.bus.connected && !this.unanswered) {
        this.unanswered = true;
        this.log.warn({ reason: messageOf(error) }, "JetStream does not answer");
      }
    }
  }
}
