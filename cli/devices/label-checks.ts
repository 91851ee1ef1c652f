// Any label and any name is valid, so a slip in one that fleetcall acts on would show only when it matters.
import { distance } from "fastest-levenshtein";
import { effectOf, type LabelValue } from "../../core/device.ts";
import { quote } from "../../core/errors.ts";
import { meantName } from "../../core/params/resemblance.ts";
import type { DataFile, DataPath } from "./data-file.ts";

type Labels = Readonly<Record<string, LabelValue>> | null | undefined;
type Kind = "device" | "function" | "event";

/** The keys that stops, guards, read-only tools, bridges and the console read, with the values that they know. */
const KNOWN: Record<Kind, Record<string, string[]>> = {
  device: { category: [], location: [] },
  function: { safety: ["stop", "critical", "informational"], direction: ["read", "write"] },
  event: { safety: ["critical", "informational"] },
};

const lettersOf = (text: string): string => text.toLowerCase().replace(/[^a-z\d]/g, "");
const sorted = (text: string): string => [...text].sort().join("");

/** Stricter than `meantName`, since `safety_zone` and `rotation` are good keys. */
function isSlip(given: string, wanted: string): boolean {
  const letters = lettersOf(given);
  return distance(letters, wanted) <= 1 || (distance(letters, wanted) === 2 && sorted(letters) === sorted(wanted));
}

function valueProblem(key: string, value: string, known: string[]): string | undefined {
  if (known.includes(value)) return undefined;
  // Advice to write only "read" would take a function that acts out of every stop.
  const several = known.filter((each) => lettersOf(value).includes(each));
  const meant = several.length > 1 ? `[${several.join(", ")}]` : meantName(value, known);
  const isSwitch = known.length > 0 && /^(true|yes|on)$/i.test(value);
  const advice = meant ? `Did you mean ${meant}?` : isSwitch && `Use one of ${known.join(", ")}.`;
  return advice ? `The label ${key}: ${quote(value)} means nothing to fleetcall. ${advice}` : undefined;
}

/** Warns of near misses in the labels of the device, function or event at `at`, and in the name of a stop function. */
export function warnOfLabels(
  { warnAt }: Pick<DataFile, "warnAt">,
  at: DataPath,
  kind: Kind,
  labels: Labels,
  name = "",
): void {
  const given = new Map(Object.entries(labels ?? {}));
  for (const [key, value] of given) {
    const values = [value].flat();
    for (const [wanted, known] of Object.entries(KNOWN[kind])) {
      const isNear = isSlip(key, wanted) || (meantName(key, [wanted]) && values.some((each) => known.includes(each)));
      const problem =
        key === wanted
          ? values.map((each) => valueProblem(key, each, known)).find(Boolean)
          : isNear &&
            !given.has(wanted) &&
            `The label ${quote(key)} means nothing to fleetcall. Did you mean ${wanted}?`;
      if (problem) warnAt([...at, "labels", key], problem);
    }
  }
  if (kind !== "function" || effectOf({ name, labels: given }) === "stops") return;
  // A plain "stop" is as often a player's or a job's.
  if (/^e/i.test(name) && (isSlip(name, "estop") || isSlip(name, "emergencystop")))
    warnAt(at, `An emergency stop does not call ${quote(name)}. If it should, name it estop or label it safety: stop.`);
}
