import { effectOfMember, type Profile } from "../profile.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Uplink } from "../link/uplink.ts";
import { utf8Length } from "../link/lanes.ts";
import { pastLimits } from "./endings.ts";
import { PART_BYTES, Uploads } from "./uploads.ts";

/** How many answers are kept for sending again, and how many characters of them. */
const KEPT = { answers: 4096, size: 32 * 1024 * 1024 };
/** How many ids are remembered of calls that are settled, and of cancellations that came before their call. */
const REMEMBERED = 256;

/** How a call ended. */
export interface Ending {
  outcome: Outcome;
  resultJson?: string;
  error?: { code: string; message: string };
  firedAtMs?: number;
  firedUncertaintyMs?: number | undefined;
}

interface Kept {
  answer: Ending & { callId: string };
  /** Whether it answers a stop. */
  readonly urgent: boolean;
  readonly deadlineMs: number;
  /** Its place among the answers of the present stream, from 1. */
  position: number;
}

const sizeOf = ({ resultJson, error }: Ending): number => (resultJson ?? error?.message ?? "").length;

/** What a device knows of calls that have ended: enough never to run one twice, and never to deny that one ran. */
export class Ledger {
  /** Of the present stream, once it has had a large result. */
  uploads: Uploads | undefined;
  private readonly unconfirmed = new Map<string, Kept>();
  private size = 0;
  private sent = 0;
  /** The deadlines of calls whose answers are no longer kept, oldest first. */
  private readonly settled = new Map<string, number>();
  /** Those that left `settled` with a distant deadline. Forgetting one would put every call that is sent again in doubt until then. */
  private lasting: Map<string, number> | undefined;
  private forgottenDeadlineMs = -Infinity;
  private tombstones: Set<string> | undefined;

  constructor(
    private readonly uplink: Uplink,
    private readonly profile: Profile,
  ) {}

  /** Whether the call is known to have ended here. */
  knows(callId: string): boolean {
    return this.unconfirmed.has(callId) || this.settled.has(callId) || this.lasting?.has(callId) === true;
  }

  /** Whether the call may have ended here and been forgotten since. */
  mayHaveEnded({ resent, deadlineMs }: Call): boolean {
    return resent && deadlineMs <= this.forgottenDeadlineMs;
  }

  /** Sends an answer, and keeps it until it is confirmed. */
  answer({ callId, deadlineMs, function: name }: Call, ending: Ending): void {
    const urgent = effectOfMember(this.profile, name) === "stops";
    const kept = { answer: { callId, ...ending }, urgent, deadlineMs, position: Infinity };
    if (ending.outcome === Outcome.UNKNOWN) return this.settle(kept);
    this.unconfirmed.set(callId, kept);
    this.size += sizeOf(ending);
    this.send(kept);
    if (!this.overfull()) return;
    for (const oldest of this.unconfirmed.values()) {
      if (oldest === kept || !this.overfull()) break;
      this.settle(oldest);
    }
  }

  /** Lets go of the first `count` answers of this stream. */
  confirm(count: number): void {
    for (const kept of this.unconfirmed.values()) {
      if (kept.position <= count) this.settle(kept);
    }
    // Past its deadline a call could not run again anyway, and an idle device should hold nothing.
    const nowMs = this.uplink.now() ?? -Infinity;
    for (const [callId, deadlineMs] of this.settled) {
      if (deadlineMs >= nowMs) break;
      this.forget(callId, deadlineMs);
    }
    for (const [callId, deadlineMs] of this.lasting ?? []) if (deadlineMs < nowMs) this.forget(callId, deadlineMs);
  }

  /** Sends an answer again that the dispatcher dropped. It goes to the back, where its new place is. */
  resend(callId: string): void {
    const kept = this.unconfirmed.get(callId);
    if (!kept) return;
    this.unconfirmed.delete(callId);
    this.unconfirmed.set(callId, kept);
    this.send(kept);
  }

  /** Starts over on a new stream. */
  resume(): void {
    this.sent = 0;
    this.uploads = undefined;
    for (const kept of this.unconfirmed.values()) {
      // The limits may be lower now.
      const failure = pastLimits(kept.answer.resultJson ?? "", this.uplink.limits);
      if (failure) {
        this.size += sizeOf(failure) - sizeOf(kept.answer);
        kept.answer = { ...kept.answer, ...failure, resultJson: undefined };
      }
      this.send(kept);
    }
  }

  /** Notes a cancellation for a call that is not open, in case the call is still on its way. */
  bury(callId: string): void {
    if (this.knows(callId)) return;
    const tombstones = (this.tombstones ??= new Set()).add(callId);
    if (tombstones.size > REMEMBERED) tombstones.delete(tombstones.values().next().value!);
  }

  /** Whether the call was cancelled before it came. Says so once. */
  wasBuried(callId: string): boolean {
    return this.tombstones?.delete(callId) ?? false;
  }

  private overfull(): boolean {
    return this.unconfirmed.size > KEPT.answers || this.size > KEPT.size;
  }

  private send(kept: Kept): void {
    kept.position = Infinity;
    if (!this.uplink.online) return;
    const { callId, resultJson: json = "" } = kept.answer;
    // Answers overtake each other, and are confirmed in the order in which they were written.
    const onWritten = (): void => void (kept.position = ++this.sent);
    if (json.length <= PART_BYTES)
      return this.uplink.send({ case: "answer", value: kept.answer }, { key: callId, urgent: kept.urgent, onWritten });
    if (!this.uplink.stream!.sender.claim(utf8Length(json))) return;
    const value = { ...kept.answer, resultJson: "", resultInParts: true };
    const finish = (): void => this.uplink.send({ case: "answer", value }, { onWritten });
    (this.uploads ??= new Uploads(this.uplink)).add({ callId, json, finish });
  }

  private settle({ answer, deadlineMs }: Kept): void {
    this.unconfirmed.delete(answer.callId);
    this.uploads?.drop(answer.callId);
    this.uplink.stream?.sender.withdraw(answer.callId);
    this.size -= sizeOf(answer);
    this.settled.set(answer.callId, deadlineMs);
    if (this.settled.size <= REMEMBERED) return;
    const [oldestId, oldestDeadlineMs] = this.settled.entries().next().value!;
    if (oldestDeadlineMs <= deadlineMs) return this.forget(oldestId, oldestDeadlineMs);
    this.settled.delete(oldestId);
    const lasting = (this.lasting ??= new Map<string, number>()).set(oldestId, oldestDeadlineMs);
    if (lasting.size > REMEMBERED)
      this.forget(...[...lasting].reduce((first, each) => (each[1] < first[1] ? each : first)));
  }

  private forget(callId: string, deadlineMs: number): void {
    this.settled.delete(callId);
    this.lasting?.delete(callId);
    this.forgottenDeadlineMs = Math.max(this.forgottenDeadlineMs, deadlineMs);
  }
}
