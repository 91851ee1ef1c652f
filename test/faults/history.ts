// What clients saw during a run, and the check of it against what the devices did.

export interface Ending {
  device_id: string;
  outcome: string;
  /** The result or the error's message, as JSON. */
  content: string;
}

export interface Call {
  /** Unique. It is in the params, and so in the devices' record. */
  number: number;
  kind: string;
  /** Every outcome that a client was given. */
  seen: Ending[];
  /** The client was told that nothing was sent. */
  unsent?: boolean;
  /** Set if the client was told that the call is stored. */
  correlationId?: string;
  /** As it was read after the faults: nothing if it was not found. */
  final?: { done: boolean; candidates: number; counts: Record<string, number>; endings: Ending[] };
}

export interface History {
  calls: Call[];
  /** The call's number and the device's id, for each execution. */
  executions: [number, string][];
  /** In the order in which one subscriber got them. */
  ticks: { source: string; number: number }[];
}

const RAN = ["succeeded", "failed"];
const MAY_HAVE_RUN = ["unknown", "pending"];

function* checkStored({ seen, final }: Call, ranOn: string[]): Generator<string> {
  if (!final) return yield "is lost";
  const total = Object.values(final.counts).reduce((sum, count) => sum + count, 0);
  const endings = new Map(final.endings.map((ending) => [ending.device_id, ending]));
  if (!final.done || final.counts.pending) yield "never ended";
  if (total !== final.candidates || endings.size !== final.candidates) yield "has counts that do not add up";
  for (const id of ranOn) if (!endings.has(id)) yield `ran on ${id}, which is not among its targets`;
  for (const { device_id, outcome, content } of seen) {
    const last = endings.get(device_id);
    if (MAY_HAVE_RUN.includes(outcome) || (last?.outcome === outcome && last.content === content)) continue;
    yield `changed on ${device_id} from ${outcome} to ${last?.outcome}`;
  }
}

function* checkCall(call: Call, ranOn: string[]): Generator<string> {
  for (const [at, id] of ranOn.entries()) if (ranOn.indexOf(id) < at) yield `ran twice on ${id}`;
  if (call.unsent && ranOn.length > 0) yield `ran on ${ranOn[0]}, though nothing was said to be sent`;
  for (const { device_id, outcome } of [...call.seen, ...(call.final?.endings ?? [])]) {
    if (MAY_HAVE_RUN.includes(outcome) || RAN.includes(outcome) === ranOn.includes(device_id)) continue;
    yield `${RAN.includes(outcome) ? "never ran" : "ran"} on ${device_id}, which is said to be ${outcome}`;
  }
  if (call.correlationId) yield* checkStored(call, ranOn);
}

/** Each promise that the history breaks. */
export function violationsIn({ calls, executions, ticks }: History): string[] {
  const ranOn = new Map<number, string[]>();
  for (const [number, id] of executions) ranOn.set(number, [...(ranOn.get(number) ?? []), id]);
  const violations = calls.flatMap((call) =>
    Array.from(checkCall(call, ranOn.get(call.number) ?? []), (what) => `${call.kind} ${call.number} ${what}`),
  );
  const latest = new Map<string, number>();
  for (const { source, number } of ticks) {
    const before = latest.get(source) ?? number - 1;
    if (number !== before + 1) violations.push(`event ${number} of ${source} came after ${before}`);
    latest.set(source, number);
  }
  return violations;
}
