// NATS does not tell a client its permissions. It only reports each publish and subscription that it refuses.
import { setImmediate as nextTurn } from "node:timers/promises";
import { headers, type MsgHdrs, PermissionViolationError, ProtocolError } from "@nats-io/transport-node";
import { Changes } from "../../core/changes.ts";
import { quote } from "../../core/errors.ts";
import type { Bus } from "./bus.ts";
import { partLabel } from "./parts.ts";

/** One line of a NATS user's permissions. */
export interface Permission {
  readonly action: "publish" | "subscribe";
  readonly pattern: string;
  /** The subjects with which it is tried. They name no tenant, device or key of a user's. */
  readonly samples: readonly string[];
}

export interface Needs {
  readonly permissions: readonly Permission[];
  /** A subject that these allow publishing to, and that nobody listens to. The server reports its traces there. */
  readonly unheard: string;
}

interface Refusal {
  readonly action: Permission["action"];
  readonly subject: string;
  /** What is missing, in words that anyone may read. */
  readonly name: string;
}

export const ACCOUNT_PAGE = "docs/nats-account.md";

const NOT_JSON = "?";
const DOMAIN_PREFIX = /^\$JS\.[^.]+\.API\./;
const MOST_NAMED = 6;

/** JetStream's subjects as they are without a domain. */
const withoutDomain = (subject: string): string =>
  subject.replace(DOMAIN_PREFIX, () => "$JS.API.").replace("$JS.API.$KV.", () => "$KV.");

function matches(pattern: string, subject: string): boolean {
  const [wanted, given] = [pattern.split("."), subject.split(".")];
  const fits = wanted.at(-1) === ">" ? given.length >= wanted.length : given.length === wanted.length;
  return fits && wanted.every((token, at) => token === "*" || token === ">" || token === given[at]);
}

/**
 * A traced message has its permission checked, and is delivered to nobody. Servers before 2.11 deliver it all the same.
 * Then a stream refuses it for naming another stream, a service drops it as a part whose first part never came, and
 * JetStream's API refuses its body.
 */
function probeHeaders(traceSubject: string): MsgHdrs {
  const all = headers();
  all.set("Nats-Trace-Dest", traceSubject);
  all.set("Nats-Trace-Only", "true");
  all.set("Nats-Expected-Stream", "none");
  all.set("Fleetcall-Part", partLabel("probe", 1, 2));
  return all;
}

/** What NATS refuses this connection, whether in real work or when it is tried. */
export class Permissions {
  /** Each subject that is refused, unless another under the same permission is known to be. */
  readonly refusals = new Changes<Refusal>();
  /** By action and pattern. */
  private refused = new Map<string, Refusal>();
  private refusedInProbe: Map<string, Refusal> | undefined;
  private subscriptionLimit = { reached: false, reachedInProbe: false };

  constructor(
    private readonly bus: Bus,
    private readonly needs: Needs,
  ) {
    void this.followErrors();
  }

  /** What is missing, and the cure. */
  get problem(): string | undefined {
    if (this.subscriptionLimit.reached)
      return "The NATS user has reached its limit of subscriptions. Raise max_subscriptions.";
    if (this.refused.size === 0) return undefined;
    const names = Array.from(this.refused.values(), ({ name }) => name);
    const rest = names.length > MOST_NAMED ? `, and ${names.length - MOST_NAMED} more` : "";
    const missing = names.slice(0, MOST_NAMED).join(", nor ") + rest;
    const cure = `Give it the permissions in ${ACCOUNT_PAGE}.`;
    // The domain is part of each subject, so a wrong one has them all refused.
    const refusedApi = [...this.refused.values()].filter(({ subject }) => subject.startsWith("$JS."));
    if (refusedApi.length <= MOST_NAMED) return `The NATS user may not ${missing}. ${cure}`;
    const { natsDomain } = this.bus.nats.settings;
    const setting = `FLEETCALL_NATS_DOMAIN, which is ${natsDomain === undefined ? "not set" : quote(natsDomain)}`;
    return `Much of JetStream is refused, so first check ${setting}. The NATS user may not ${missing}. ${cure}`;
  }

  /** Tries every permission, and changes nothing. Without a connection it learns nothing. Run one at a time. */
  async probe(): Promise<void> {
    const { bus } = this;
    if (!bus.connected) return;
    const refusedNow = (this.refusedInProbe = new Map<string, Refusal>());
    this.subscriptionLimit.reachedInProbe = false;
    const samples = this.needs.permissions.flatMap(({ action, samples }) =>
      samples.map((subject) => ({ action, subject })),
    );
    const marks = probeHeaders(this.needs.unheard);
    try {
      for (const { action, subject } of [...samples, ...this.refused.values()]) {
        if (action === "subscribe") bus.nats.subscribe(subject, { callback() {} }).unsubscribe();
        else void bus.requests.ask(subject, NOT_JSON, 0, marks);
      }
      // The server sends its refusals ahead of its answer to this.
      await bus.nats.flush();
      await nextTurn();
    } catch {
      return;
    } finally {
      this.refusedInProbe = undefined;
    }
    const mended = [...this.refused.keys()].some((key) => !refusedNow.has(key));
    this.refused = refusedNow;
    // Messages were lost meanwhile, as they are while there is no connection.
    if (mended) bus.reconnections.notify();
    if (this.subscriptionLimit.reached && !this.subscriptionLimit.reachedInProbe) {
      this.subscriptionLimit.reached = false;
      // The server does not say which subscriptions it left out. A new connection makes them all again.
      await bus.nats.reconnect().catch(() => {});
    }
  }

  private async followErrors(): Promise<void> {
    for await (const status of this.bus.nats.status()) {
      if (status.type !== "error") continue;
      const { error } = status;
      if (error instanceof PermissionViolationError && error.subject !== "")
        this.note(error.operation === "publish" ? "publish" : "subscribe", error.subject);
      // This error has no code.
      else if (error instanceof ProtocolError && /maximum subscriptions/i.test(error.message))
        this.subscriptionLimit = { reached: true, reachedInProbe: true };
    }
  }

  private note(action: Permission["action"], subject: string): void {
    const plain = withoutDomain(subject);
    const permission = this.needs.permissions.find((each) => each.action === action && matches(each.pattern, plain));
    const plainPattern = permission?.pattern ?? `${plain.split(".", 1)[0]}.>`;
    const prefix = DOMAIN_PREFIX.exec(subject)?.[0];
    const pattern = prefix ? prefix + plainPattern.replace("$JS.API.", "") : plainPattern;
    const example = subject !== pattern && permission?.samples.includes(plain) ? ` (such as ${subject})` : "";
    const [key, refusal] = [`${action} ${pattern}`, { action, subject, name: `${action} to ${pattern}${example}` }];
    if (!this.refusedInProbe?.has(key)) this.refusedInProbe?.set(key, refusal);
    if (this.refused.has(key)) return;
    this.refused.set(key, refusal);
    this.refusals.notify(refusal);
  }
}
