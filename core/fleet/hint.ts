import { BUILT_IN_EVENTS, type Capability, type FleetDevice, type Labels } from "../device.ts";
import { quote } from "../errors.ts";
import { NO_LABELS } from "../labels.ts";
import { escapeValue, termHolds } from "../selector/match.ts";
import type { Filter, Selector, Term } from "../selector/selector.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { textsOf } from "./label-value.ts";
import { nearGlob, nearLiteral, type NearMiss } from "./near-miss.ts";
import { capabilitiesOf, memberMatcher } from "./resolve.ts";

/** A device, a function or an event. */
interface Entity {
  readonly name: string;
  readonly labels: Labels;
}

// A hint is a courtesy, so it looks at no more than this.
const MAX_TERMS = 8;
const MAX_VALUES = 4;
const MAX_ENTITIES = 20_000;
const MAX_KNOWN = 20_000;
const MAX_LENGTH = 255;

/** Control characters, and those that reorder a line, could disguise a hint on a terminal. */
const UNPRINTABLE = /[\p{C}\p{Zl}\p{Zp}]/u;

function knownTexts(entities: readonly Entity[], textsIn: (entity: Entity) => Iterable<string>): string[] {
  const known = new Set<string>();
  for (const entity of entities.slice(0, MAX_ENTITIES)) {
    for (const text of textsIn(entity)) {
      if (known.size === MAX_KNOWN) return [...known];
      if (!known.has(text) && text.length <= MAX_LENGTH && !UNPRINTABLE.test(text)) known.add(text);
    }
  }
  return [...known];
}

function nearValue({ literals, globs }: Term, known: readonly string[]): NearMiss | undefined {
  for (const literal of [...literals].slice(0, MAX_VALUES)) {
    const near = literal.length <= MAX_LENGTH ? nearLiteral(literal, known) : undefined;
    if (near) return near;
  }
  for (const glob of globs.slice(0, MAX_VALUES)) {
    const near = nearGlob(glob, known);
    if (near) return near;
  }
  return undefined;
}

/** `device(camera)` and `device(category=camera)` both mean `device(category:camera)`. */
function nameAsLabel({ literals }: Term, entities: readonly Entity[]): NearMiss | undefined {
  const [name = ""] = literals;
  const value = name.slice(name.indexOf("=") + 1).trim();
  if (value.length > MAX_LENGTH || UNPRINTABLE.test(value)) return undefined;
  for (const { labels } of entities.slice(0, MAX_ENTITIES)) {
    for (const [key, texts] of labels) {
      const fits = value === name || name.startsWith(key);
      if (fits && textsOf(texts).includes(value)) return { write: `${key}:${escapeValue(value)}` };
    }
  }
  return undefined;
}

function suggest(problem: string, near: NearMiss | undefined, lead = ""): string | undefined {
  return near && `${problem} Did you mean ${lead}${near.write}?${near.reason ? ` ${near.reason}` : ""}`;
}

/** Explains a term that holds for none of the entities. */
function explainTerm(term: Term, entities: readonly Entity[], noun: string): string | undefined {
  const { key } = term;
  if (key === undefined) {
    const names = knownTexts(entities, ({ name }) => [name]);
    const near = nearValue(term, names) ?? nameAsLabel(term, entities);
    return suggest(`No ${noun} has such ${noun === "device" ? "an id" : "a name"}.`, near);
  }
  const holders = entities.filter(({ labels }) => labels.has(key));
  if (holders.length === 0) {
    const keys = knownTexts(entities, ({ labels }) => labels.keys());
    return suggest(`No ${noun} has the label ${quote(key)}.`, nearLiteral(key, keys));
  }
  const values = knownTexts(holders, ({ labels }) => textsOf(labels.get(key)));
  return suggest(`No ${noun} has such a value for ${quote(key)}.`, nearValue(term, values), `${key}:`);
}

function explainFilter(filter: Filter, entities: readonly Entity[], noun: string): string | undefined {
  const failing = filter.terms
    .slice(0, MAX_TERMS)
    .find((term) => !term.negated && !entities.some(({ name, labels }) => termHolds(term, name, labels)));
  return failing && explainTerm(failing, entities, noun);
}

function offlineHint(devices: readonly FleetDevice[]): string {
  const named = devices.slice(0, 3).map(({ id }) => id);
  const subject = devices.length === 1 ? "1 matching device is" : `${devices.length} matching devices are`;
  return `${subject} offline: ${named.join(", ")}${devices.length > named.length ? ", …" : ""}.`;
}

/** Why a selector matches nothing online, if there is a likely reason. It draws on visible devices alone. */
export function hintFor<D extends FleetDevice>(
  index: FleetIndex<D>,
  { device: filter, member }: Selector,
  visible: (device: D) => boolean = () => true,
): string | undefined {
  const devices = index.select(filter).filter((device) => visible(device));
  if (devices.length === 0) {
    const fleet = [...index.all()].filter((device) => visible(device));
    const entities = fleet.map(({ id, labels }) => ({ name: id, labels }));
    return explainFilter(filter, entities, "device");
  }
  const membersOf = member && memberMatcher(member);
  const matching = devices.filter((device) => membersOf?.(device).length !== 0);
  if (member === undefined || matching.length > 0) {
    return matching.some(({ online }) => online) ? undefined : offlineHint(matching);
  }
  const lists = new Set<readonly Capability[]>(devices.map((device) => capabilitiesOf(device, member.axis)));
  const noun = filter.terms.length > 0 ? `${member.axis} of these devices` : member.axis;
  const builtIn =
    member.axis === "event" ? Object.keys(BUILT_IN_EVENTS).map((name) => ({ name, labels: NO_LABELS })) : [];
  return explainFilter(member.filter, [...[...lists].flat(), ...builtIn], noun);
}
