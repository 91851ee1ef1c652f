// A public surface as a tree of named items, which can be compared with another and printed.

/** What an item demands of whoever uses it. Left out, it demands nothing of that kind. */
export interface Limits {
  required?: boolean;
  /** The kinds of value that it takes. */
  types?: string[];
  choices?: unknown[];
  pattern?: string;
  /** Bounds by their names in JSON Schema, such as `maxLength`. */
  bounds?: Record<string, number>;
  /** It takes no keys but its parts. */
  closed?: boolean;
}

export interface Item extends Limits {
  name: string;
  parts?: Item[];
}

const lacks = (now: unknown[] | undefined, then: unknown[] | undefined): boolean =>
  now !== undefined && !then?.every((each) => now.includes(each) || (each === "integer" && now.includes("number")));

function narrowings(then: Limits, now: Limits): string[] {
  const isTighter = ([name, bound]: [string, number]): boolean =>
    /max/i.test(name) ? bound < (then.bounds?.[name] ?? Infinity) : bound > (then.bounds?.[name] ?? -Infinity);
  return [
    now.required && !then.required && "is now required",
    lacks(now.types, then.types) && `now takes only ${now.types.join(", ")}`,
    lacks(now.choices, then.choices) && `now takes only ${now.choices.join(", ")}`,
    now.pattern !== undefined && now.pattern !== then.pattern && `must now match ${now.pattern}`,
    now.closed && !then.closed && "now refuses other keys",
    ...Object.entries(now.bounds ?? {}).map((entry) => isTighter(entry) && `now has ${entry.join(" ")}`),
  ].filter((each) => typeof each === "string");
}

/** The parts that stand for the items of a list and for any other key. They are limits, so without one anything goes. */
const ANY = ["[]", "*"];

/** Every way in which what worked with `then` may not work with `now`. */
export function breaks(then: Item[], now: Item[], within = ""): string[] {
  const added = now.filter(({ name }) => !then.some((old) => old.name === name));
  const unlimited = added.filter(({ name }) => ANY.includes(name)).map(({ name }): Item => ({ name }));
  return [
    ...added.filter(({ required }) => required).map(({ name }) => `${within}${name} is new and required`),
    ...[...then, ...unlimited].flatMap((old) => {
      const [path, kept] = [`${within}${old.name}`, now.find(({ name }) => name === old.name)];
      if (!kept) return ANY.includes(old.name) ? [] : `${path} is gone`;
      const own = narrowings(old, kept).map((how) => `${path} ${how}`);
      return [...own, ...breaks(old.parts ?? [], kept.parts ?? [], `${path} > `)];
    }),
  ];
}

function lineOf({ name, required, types, choices, pattern, bounds = {} }: Item): string {
  const facts = [
    required && "required",
    choices?.map((choice) => JSON.stringify(choice)).join(" | ") ?? types?.join(" | "),
    pattern && `matches ${pattern}`,
    ...Object.entries(bounds).map((entry) => entry.join(" ")),
  ].filter(Boolean);
  return facts.length > 0 ? `${name}: ${facts.join(", ")}` : name;
}

/** One item a line, sorted, with its parts indented below it. */
export function printed(items: Item[], indent = ""): string {
  return items
    .toSorted((one, other) => (one.name < other.name ? -1 : 1))
    .map((item) => `${indent}${lineOf(item)}\n${printed(item.parts ?? [], `${indent}  `)}`)
    .join("");
}

export const named = (names: Iterable<string>): Item[] => [...new Set(names)].map((name) => ({ name }));

const BOUND = /^(exclusiveM|m)(in|ax)(imum|Length|Items|Properties)$/;

/** The item that a JSON Schema describes. Of alternatives it keeps the types, the choices and the parts. */
export function itemOfSchema(name: string, given, root = given): Item {
  const follow = (pointer: string) =>
    pointer
      .split("/")
      .slice(1)
      .reduce((part, key) => part[key], root);
  const { $ref, ...own } = given;
  const schema = { ...($ref && follow($ref)), ...own };
  const alternatives: Item[] = (schema.anyOf ?? schema.oneOf ?? []).map((each) => itemOfSchema(name, each, root));
  const ofAll = (key: "types" | "choices") =>
    alternatives.length > 0 && alternatives.every((each) => each[key])
      ? [...new Set(alternatives.flatMap((each) => each[key]))]
      : undefined;
  const inner = Object.entries({ "[]": schema.items, "*": schema.additionalProperties }).filter(
    ([, part]) => Object.keys(part ?? {}).length > 0,
  );
  const parts = [
    ...[...Object.entries(schema.properties ?? {}), ...inner].map(([key, part]) => ({
      ...itemOfSchema(key, part, root),
      required: schema.required?.includes(key),
    })),
    ...alternatives.flatMap((each) => each.parts),
  ];
  return {
    name,
    types: schema.type ? [schema.type].flat() : (ofAll("types") as string[]),
    choices: schema.enum ?? ("const" in schema ? [schema.const] : ofAll("choices")),
    pattern: schema.pattern,
    bounds: Object.fromEntries(
      Object.entries<number>(schema).filter(
        ([key, bound]) => BOUND.test(key) && Math.abs(bound) < Number.MAX_SAFE_INTEGER,
      ),
    ),
    closed: schema.additionalProperties === false,
    parts: parts.filter((part, at) => parts.findIndex((first) => first.name === part.name) === at),
  };
}
