// Chooses a function among those of the devices that a selector matches.
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { CapabilityRow, Fleet } from "../../../../../client/browser.ts";
import { DEFAULT_LIMITS } from "../../../../../core/limits.ts";
import { exactNames } from "../../../../../core/selector/match.ts";
import { parseSelector } from "../../../../../core/selector/parse.ts";
import { brief, counted } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { devicesIn, halvesOf, withName } from "../../lib/selector-text.ts";
import { useSession } from "../../lib/session.ts";
import { Choice } from "../../parts/fields.tsx";
import { conditionOf, type Draft } from "./send.ts";
import { findFunctions } from "./targets.ts";

const MOST_NAMED = 1000;

interface Reading {
  /** A selector for the functions that the text matches. Nothing if the text is no selector for a call. */
  functions?: string;
  /** The one function that the text names. */
  name?: string;
  /** It names devices, and no function yet. */
  isOpen: boolean;
}

function readSelector(typed: string): Reading {
  const text = typed.trim() || "device(*)";
  try {
    const { member } = parseSelector(text, DEFAULT_LIMITS);
    if (!member) return { functions: `${text}.function(*)`, isOpen: true };
    if (member.axis !== "function") return { isOpen: false };
    const [name, other] = exactNames(member.filter) ?? [];
    if (name !== undefined && other === undefined) return { functions: text, name, isOpen: false };
    return { functions: text, isOpen: member.filter.empty };
  } catch {
    return { isOpen: false };
  }
}

interface Offer {
  /** A selector for the functions to choose from. */
  offered: string;
  /** Why others are left out. */
  note?: string;
}

/** A function's name also narrows the devices, so another name is offered only on the devices that have the first. */
async function offerFor(fleet: Fleet, selector: string, name: string | undefined, signal: AbortSignal): Promise<Offer> {
  if (name === undefined) return { offered: selector };
  const unnamed = withName(selector);
  const { devices, functions } = halvesOf(unnamed);
  const options = { includeOffline: true, includeSchemas: false, signal };
  const [having, all] = await Promise.all([
    fleet.discover(selector, { ...options, limit: MOST_NAMED }),
    fleet.discover(devices, { ...options, limit: 1 }),
  ]);
  // With no match the name may be misspelt, and the list helps to mend it.
  if (having.matched === 0 || having.matched === all.matched) return { offered: unnamed };
  return {
    offered: having.next_offset === null ? devicesIn(having.results) + functions : selector,
    note: `The choice is limited to ${counted(having.matched, "device")} with ${name}. Edit the selector to reach others.`,
  };
}

export interface Picking extends Reading {
  /** Nothing until they are known for this selector. */
  rows: CapabilityRow[] | undefined;
  note: string | undefined;
  whereFailure: string | undefined;
  chosen: CapabilityRow | undefined;
  error: Error | undefined;
  /** Gives the selector for one of `rows`. */
  choose: (name: string) => string;
}

/**
 * Every choice stays within the devices of the selector as it was typed or linked to. With `pick` in the draft, a selector
 * for several functions only says which to choose from.
 */
export function usePicking(draft: Draft): Picking {
  const { fleet } = useSession();
  const { selector = "", where, bindings, pick } = draft;
  const [last, setLast] = useState<{ typed: string; picked: string }>();
  if (last && last.picked !== selector) setLast(undefined);
  const typed = last?.picked === selector ? last.typed : selector;
  const { data, error } = useQuery(
    async (signal) => {
      const { functions, name } = readSelector(typed);
      if (functions === undefined) return undefined;
      const offer = await offerFor(fleet, functions, name, signal);
      const options = { ...conditionOf(draft), includeOffline: true, signal };
      return { typed, ...offer, ...(await findFunctions(fleet, offer.offered, options)) };
    },
    [typed, where, bindings],
    { everyMs: 10_000, settleMs: 150 },
  );
  const { functions, name, isOpen } = readSelector(selector);
  const current = data?.typed === typed ? data : undefined;
  return {
    functions,
    name,
    isOpen: isOpen || (Boolean(pick) && name === undefined),
    rows: current?.rows,
    note: current?.more ? "There are more functions. Name one in the selector." : current?.note,
    whereFailure: current?.whereFailure,
    chosen: data?.rows.find((row) => row.name === name),
    error,
    choose(chosen) {
      const picked = current ? withName(current.offered, chosen) : selector;
      setLast({ typed, picked });
      return picked;
    },
  };
}

function promptOf({ functions, isOpen, rows }: Picking): string {
  if (functions !== undefined && !isOpen) return "Every function that the selector matches";
  return rows?.length === 0 ? "No matching device has a function" : "Choose a function…";
}

export function Picker({ picking, onPick }: { picking: Picking; onPick: (selector: string) => void }): JSX.Element {
  const { name, rows = [], note, chosen, choose } = picking;
  const choices = rows.map(({ name, description }): [string, string] => [
    name,
    description && name !== chosen?.name ? `${name}: ${brief(description, 60)}` : name,
  ]);
  // Once there is a function, no choice leads back to all of them.
  if (!rows.some((row) => row.name === name))
    choices.unshift(name === undefined ? ["", promptOf(picking)] : [name, name]);
  return (
    <Choice
      label="Function"
      value={name}
      choices={choices}
      hint={[chosen?.description, note].filter(Boolean).join(" ")}
      onChange={(picked) => picked !== "" && onPick(choose(picked))}
    />
  );
}
