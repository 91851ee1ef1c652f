// When a person is asked before a call is sent, and what they are told.
import type { BroadcastOptions, CapabilityRow, Fleet, JsonInput } from "../../../../../client/browser.ts";
import { counted, duration, number } from "../../lib/format.ts";
import { callFacts, targetCount } from "../../parts/call-facts.tsx";
import type { Confirm } from "../../parts/confirm.tsx";
import { findFunctions, findTargets } from "./targets.ts";

const LARGE = 50;
/** A stop must not wait long for a registry that is down. */
const COUNT_MS = 2000;

interface Plan {
  selector: string;
  params: JsonInput | undefined;
  options: BroadcastOptions;
  /** For a schedule. */
  everyMs?: number;
  count?: number;
}

interface Reach {
  functions?: string[];
  targets: string;
  cautions: string[];
  maxTargets?: number;
}

const UNCOUNTED: Reach = {
  targets: "not known",
  cautions: ["The targets could not be counted, so this may reach any number of devices."],
};

const isStop = ({ name, labels }: CapabilityRow): boolean =>
  name === "estop" || [labels?.safety].flat().includes("stop");

async function reachOf(fleet: Fleet, { selector, options }: Plan): Promise<Reach> {
  const signal = AbortSignal.timeout(COUNT_MS);
  const [{ count, offline, queues, critical }, { rows, more }] = await Promise.all([
    findTargets(fleet, selector, { queueForMs: options.queueForMs }, signal),
    findFunctions(fleet, selector, { includeOffline: true, signal }),
  ]);
  const cautions = [
    critical > 0 && "This calls a function labelled safety:critical.",
    rows.length > 1 && `This calls ${more ? "at least " : ""}${number(rows.length)} different functions.`,
    count > LARGE && `This is a large fan-out: ${counted(count, "target")}.`,
  ];
  return {
    functions: [...rows.map(({ name }) => name), ...(more ? ["…"] : [])],
    targets: targetCount(count, queues ? 0 : offline),
    cautions: cautions.filter((caution) => caution !== false),
    // A stop is never refused because one more device has come online.
    maxTargets: rows.length > 0 && rows.every(isStop) ? undefined : Math.max(1, count),
  };
}

/**
 * Asks if the call is critical, large or of several functions. Gives the options to send it with, or nothing after a no.
 * With them, the control plane refuses the call if it has more targets than were counted.
 */
export async function cleared(fleet: Fleet, plan: Plan, confirm: Confirm): Promise<BroadcastOptions | undefined> {
  const { selector, params = {}, options, everyMs, count } = plan;
  const { functions, targets, cautions, maxTargets } = await reachOf(fleet, plan).catch(() => UNCOUNTED);
  if (cautions.length === 0) return options;
  const facts = callFacts({ ...options, functions, selector, params, targets });
  if (everyMs === undefined) {
    const question = { title: "Send this call?", notes: cautions, facts, yes: "Send it" };
    return (await confirm(question)) ? { ...options, maxTargets } : undefined;
  }
  const runs = count === undefined ? "until it is cancelled" : counted(count, "time");
  const isMade = await confirm({
    title: "Make this schedule?",
    notes: [...cautions, "Each run calls whatever matches at that time."],
    facts: [...facts, ["Repeats", `every ${duration(everyMs)}, ${runs}`]],
    yes: "Make it",
  });
  return isMade ? options : undefined;
}
