// Checks a history against the promises, in time that grows with its length alone.
import type { Call, Execution, Heard, History, Item, Loss } from "./history.ts";

const RAN = ["succeeded", "failed"];
const MAY_HAVE_RUN = ["unknown", "pending"];

/** Whether a loss may have taken what a client learnt at `knownAt`. */
function mayBeLost({ startedAt, readAt }: Call | Item, knownAt: number | undefined, losses: Loss[]): boolean {
  return losses.some(({ from, to }) => (knownAt ?? Infinity) > from && startedAt < to && to < readAt);
}

function* checkStored(call: Call, ranOn: Set<string>, losses: Loss[]): Generator<string> {
  const { seen, final } = call;
  if (!final) {
    if (!mayBeLost(call, call.storedAt, losses)) yield "is lost";
    return;
  }
  const total = Object.values(final.counts).reduce((sum, count) => sum + count, 0);
  const endings = new Map(final.endings.map((ending) => [ending.device_id, ending]));
  if (!final.done || final.counts.pending) yield "never ended";
  if (total !== final.candidates || endings.size !== final.candidates) yield "has counts that do not add up";
  for (const id of ranOn) if (!endings.has(id)) yield `ran on ${id}, which is not among its targets`;
  const mayForget = mayBeLost(call, call.endedAt, losses);
  for (const { device_id, outcome, content } of seen) {
    const last = endings.get(device_id);
    if (MAY_HAVE_RUN.includes(outcome) || (last?.outcome === outcome && last.content === content)) continue;
    if (mayForget && last?.outcome === "unknown") continue;
    yield `changed on ${device_id} from ${outcome} to ${last?.outcome}`;
  }
}

function* checkCall(call: Call, executions: Execution[], losses: Loss[]): Generator<string> {
  const ranOn = new Set<string>();
  for (const [, id] of executions) {
    if (ranOn.has(id)) yield `ran twice on ${id}`;
    ranOn.add(id);
  }
  for (const { device_id, outcome } of [...call.seen, ...(call.final?.endings ?? [])]) {
    if (MAY_HAVE_RUN.includes(outcome) || RAN.includes(outcome) === ranOn.has(device_id)) continue;
    yield `${RAN.includes(outcome) ? "never ran" : "ran"} on ${device_id}, which is said to be ${outcome}`;
  }
  if (call.correlationId) yield* checkStored(call, ranOn, losses);
}

function* checkSchedule({ mostTicks }: Call, executions: Execution[]): Generator<string> {
  const ticks = new Set(executions.map(([, , tick]) => tick));
  if (ticks.size > mostTicks) yield `had ${ticks.size} ticks, not ${mostTicks}`;
  const runs = new Set<string>();
  for (const [, id, tick] of executions) {
    if (runs.has(`${tick} ${id}`)) yield `ran twice on ${id} in its tick ${tick}`;
    runs.add(`${tick} ${id}`);
  }
}

function* checkCalls({ calls, executions, losses = [] }: History): Generator<string> {
  const byNumber = new Map<number, Execution[]>();
  for (const execution of executions) {
    if (!byNumber.get(execution[0])?.push(execution)) byNumber.set(execution[0], [execution]);
  }
  for (const call of calls) {
    const name = `${call.kind} ${call.number}`;
    const own = (byNumber.get(call.number) ?? []).filter(([, , tick]) => !call.isTick || tick === call.correlationId);
    for (const what of call.mostTicks ? checkSchedule(call, own) : checkCall(call, own, losses))
      yield `${name} ${what}`;
    if (call.unsent && own.length > 0) yield `${name} ran on ${own[0][1]}, though nothing was said to be sent`;
  }
}

function* checkItems(items: Item[], losses: Loss[]): Generator<string> {
  for (const item of items) {
    const { kind, name, said, found } = item;
    if (found > 1) yield `${kind} ${name} is there ${found} times`;
    if (said === "not made" && found > 0) yield `${kind} ${name} is there, though it was said not to be made`;
    const ofItsKind = losses.filter((loss) => loss.items.includes(kind));
    if (said === "made" && !found && !mayBeLost(item, item.endedAt, ofItsKind)) yield `${kind} ${name} is lost`;
  }
}

function* checkEvents(heard: Heard[], losses: Loss[]): Generator<string> {
  const latest = new Map<string, number>();
  for (const event of heard) {
    if ("error" in event) {
      if (!losses.some(({ gaps: [from, to] }) => from <= event.at && event.at <= to))
        yield `the subscriber was told of a gap, though nothing was lost: ${event.error}`;
      latest.clear();
      continue;
    }
    const { source, number, missed = 0 } = event;
    const before = latest.get(source);
    if (before !== undefined && number !== before + missed + 1)
      yield `event ${number} of ${source} came after ${before}`;
    latest.set(source, number);
  }
}

/** A device that is killed forgets its latch, and may come back to a dispatcher that is cut off and never heard of the stop. */
function* checkStops({ stops = [], executions }: History): Generator<string> {
  for (const { guardId, confirmedBy, from, to } of stops) {
    for (const [call, id, , life] of executions.slice(from, to))
      if (life !== undefined && confirmedBy[id] === life)
        yield `call ${call} started on ${id} under the stop ${guardId}`;
  }
}

/** Each promise that the history breaks. */
export function violationsIn(history: History): string[] {
  const { items = [], heard = [], losses = [] } = history;
  return [...checkCalls(history), ...checkStops(history), ...checkItems(items, losses), ...checkEvents(heard, losses)];
}
