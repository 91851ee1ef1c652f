import { Code, ConnectError } from "@connectrpc/connect";
import { type ErrorCode, FleetError, messageOf, SetupError, START_ADVICE } from "../../core/errors.ts";
import { refusalIn } from "../../core/wire-errors.ts";
import type { Channel } from "./connector.ts";
import { proxyAnswerIn } from "./proxy-answers.ts";

/** An attempt that failed for want of a working control plane, so that another might succeed. */
export interface Failure {
  /** `down`: no connection. `lost`: it broke, or the server could not do the work. `stalled`: no answer in time. */
  kind: "down" | "lost" | "stalled";
  /** Set if a proxy turned the request away: the code to give the caller. */
  refusal?: ErrorCode | undefined;
  /** Whether the request may have been taken up. */
  sent: boolean;
  message: string;
  /** The operation that the control plane says may have started. */
  correlationId?: string | undefined;
  cause?: unknown;
}

/** Refusals by something in front of the services, such as the gateway, which carry no detail of ours. */
const BARE_REFUSALS: Partial<Record<Code, ErrorCode>> = {
  [Code.Unauthenticated]: "unauthenticated",
  [Code.PermissionDenied]: "permission_denied",
  [Code.ResourceExhausted]: "limit_exceeded",
};

function reasonOf(error: unknown): string {
  const { code: anyCode, syscall } = ((error as Error).cause ?? error) as { code?: unknown; syscall?: unknown };
  // The code of a system call says all. Other codes say less than their messages.
  const code = syscall !== undefined || error instanceof AggregateError ? anyCode : undefined;
  if (code === "ECONNREFUSED") return "connection refused";
  return (error instanceof ConnectError && error.rawMessage) || (typeof code === "string" ? code : messageOf(error));
}

export function down(url: string, cause: unknown): Failure {
  return {
    kind: "down",
    sent: false,
    message: `Cannot reach the control plane at ${url} (${reasonOf(cause)}).`,
    cause,
  };
}

export function stalled(url: string): Failure {
  return { kind: "stalled", sent: true, message: `The control plane at ${url} did not answer in time.` };
}

/** Throws what no other attempt would change. */
export function lost(url: string, channel: Channel, cause: unknown): Failure {
  if (!(cause instanceof ConnectError)) throw cause;
  const refusal = refusalIn(cause);
  if (refusal?.code === "connection_error") {
    return {
      kind: "lost",
      sent: refusal.details.sent ?? true,
      message: refusal.message,
      correlationId: refusal.details.correlation_id,
      cause,
    };
  }
  if (refusal) throw refusal;
  const answer = proxyAnswerIn(cause);
  if (answer) {
    const message = `${url} answered HTTP ${answer.status}. ${answer.advice}`;
    return { kind: "lost", refusal: answer.refusal, sent: answer.refusal === undefined, message, cause };
  }
  const code = BARE_REFUSALS[cause.code];
  if (code) throw new FleetError(code, `${url} refused the request (${reasonOf(cause)}).`, {}, { cause });
  const message = `The connection to the control plane at ${url} failed (${reasonOf(cause)}).`;
  return { kind: "lost", sent: !channel.provesUnsent(cause), message, cause };
}

/** What a caller can do about a call that may have reached devices. */
export interface Recovery {
  correlationId?: string;
  idempotencyKey?: string;
  /** For a call that changes something other than devices. */
  advice?: string;
}

function adviceAfterSending({ correlationId, idempotencyKey, advice }: Recovery): string {
  if (advice) return advice;
  if (correlationId) return `The call may have run: read its outcomes with "fleetcall await ${correlationId}".`;
  if (!idempotencyKey) return "The call may have run: check the devices before you repeat it.";
  return `The call may have run: repeat it with the idempotency key ${JSON.stringify(idempotencyKey)} to learn its outcome.`;
}

/** The error of a call that has run out of attempts. `recovery` is given if it may have reached a device. */
export function connectionError(failures: readonly Failure[], recovery: Recovery | undefined): FleetError {
  const sentences = new Set(failures.map(({ message }) => message));
  if (recovery) sentences.add(adviceAfterSending(recovery));
  else if (failures.every(({ kind }) => kind === "down")) {
    const isExplained = failures.length > 0 && failures.every(({ cause }) => cause instanceof SetupError);
    sentences.add(isExplained ? "Nothing was sent." : `Nothing was sent. ${START_ADVICE}`);
  } else if (failures.some(({ sent }) => sent)) sentences.add('Check it with "fleetcall status", and try again.');
  const details = {
    sent: recovery !== undefined,
    ...(recovery?.correlationId && { correlation_id: recovery.correlationId }),
  };
  const isRefused = !recovery && failures.length > 0 && failures.every(({ refusal }) => refusal);
  const code = isRefused ? failures[0]!.refusal! : "connection_error";
  return new FleetError(code, [...sentences].join(" "), details, { cause: failures.at(-1)?.cause });
}

/** For the refusal of a repeat, which must not pass for a refusal of the attempt before it. */
export function afterUnsureAttempt({ code, message, details }: FleetError, recovery: Recovery): FleetError {
  const earlier = `An earlier attempt got no answer. ${adviceAfterSending(recovery)}`;
  return new FleetError(code, `${message} ${earlier}`, { ...details, sent: true });
}

/** The error of a call that its caller gave up. */
export function cancelledError(why: string, recovery: Recovery | undefined, cause: unknown): FleetError {
  const { details } = connectionError([], recovery);
  return new FleetError("cancelled", recovery ? `${why} ${adviceAfterSending(recovery)}` : why, details, { cause });
}
