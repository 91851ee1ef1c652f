// Chooses a function among those of the devices that a selector matches.
import type { JSX } from "preact";
import type { CapabilityRow } from "../../../../../client/browser.ts";
import { DEFAULT_LIMITS } from "../../../../../core/limits.ts";
import { exactNames } from "../../../../../core/selector/match.ts";
import { parseSelector } from "../../../../../core/selector/parse.ts";
import { brief } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { withName } from "../../lib/selector-text.ts";
import { useSession } from "../../lib/session.ts";
import { Choice } from "../../parts/fields.tsx";
import { conditionOf, type Draft } from "./send.ts";
import { findFunctions } from "./targets.ts";

interface Reading {
  /** A selector for the functions to choose from. Nothing if the text is no selector for a call. */
  offered?: string;
  /** The one function that the text names. */
  name?: string;
  /** It names devices, and no function yet. */
  isOpen: boolean;
}

function readSelector(typed: string): Reading {
  const text = typed.trim() || "device(*)";
  try {
    const { member } = parseSelector(text, DEFAULT_LIMITS);
    if (!member) return { offered: `${text}.function(*)`, isOpen: true };
    if (member.axis !== "function") return { isOpen: false };
    const [name, other] = exactNames(member.filter) ?? [];
    if (name !== undefined && other === undefined) return { offered: withName(text), name, isOpen: false };
    return { offered: text, isOpen: member.filter.empty };
  } catch {
    return { isOpen: false };
  }
}

export interface Picking extends Reading {
  rows: CapabilityRow[] | undefined;
  more: boolean;
  chosen: CapabilityRow | undefined;
  error: Error | undefined;
}

/** With `pick` in the draft, a selector for several functions only says which to choose from. */
export function usePicking(draft: Draft): Picking {
  const { fleet } = useSession();
  const { selector = "", where, bindings, pick } = draft;
  const { offered, name, isOpen } = readSelector(selector);
  const { data, error } = useQuery(
    async (signal) =>
      offered === undefined
        ? undefined
        : findFunctions(fleet, offered, { ...conditionOf(draft), includeOffline: true, signal }),
    [offered, where, bindings],
    { everyMs: 10_000, settleMs: 150 },
  );
  const { rows, more = false } = data ?? {};
  const chosen = rows?.find((row) => row.name === name);
  return { offered, name, isOpen: isOpen || (Boolean(pick) && name === undefined), rows, more, chosen, error };
}

function promptOf({ offered, isOpen, rows }: Picking): string {
  if (offered !== undefined && !isOpen) return "Every function that the selector matches";
  return rows?.length === 0 ? "No matching device has a function" : "Choose a function…";
}

export function Picker({ picking, onPick }: { picking: Picking; onPick: (selector: string) => void }): JSX.Element {
  const { offered, name, rows = [], more, chosen } = picking;
  const choices = rows.map(({ name, description }): [string, string] => [
    name,
    description && name !== chosen?.name ? `${name}: ${brief(description, 60)}` : name,
  ]);
  // Once there is a function, no choice leads back to all of them.
  if (!chosen) choices.unshift(name === undefined ? ["", promptOf(picking)] : [name, name]);
  return (
    <Choice
      label="Function"
      value={name}
      choices={choices}
      hint={chosen?.description || (more ? "There are more. Name one in the selector." : undefined)}
      onChange={(picked) => offered !== undefined && picked !== "" && onPick(withName(offered, picked))}
    />
  );
}
