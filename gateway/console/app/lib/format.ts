import { stringifyJson } from "../../../../core/json.ts";

export const number = (value: number): string => value.toLocaleString("en");

export const figure = (value: number): string =>
  Number.isInteger(value) ? String(value) : String(Number(value.toPrecision(6)));

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

/** The time of day, with the date unless that is today. */
export function when(seconds: number): string {
  const date = new Date(seconds * 1000);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString(undefined, {
    ...(!isToday && { dateStyle: "medium" }),
    timeStyle: isToday ? "medium" : "short",
    hourCycle: "h23",
  });
}

export function brief(value: unknown, most = 160): string {
  const text = typeof value === "string" ? value : stringifyJson(value);
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

const UNITS = [
  [86_400_000, "d"],
  [3_600_000, "h"],
  [60_000, "min"],
] as const;

/** In the largest unit that gives a whole number, or else in seconds. */
export function duration(ms: number): string {
  const [size, unit] = UNITS.find(([each]) => ms > 0 && ms % each === 0) ?? [1000, "s"];
  return `${ms / size} ${unit}`;
}

/** On how many devices a discovery's `where` could not be evaluated, with the first error. Nothing if there are none. */
export const whereFailureIn = (found: { predicate_errors?: number; hint?: string }): string | undefined =>
  found.predicate_errors ? found.hint?.replace(/^where/, "Where") : undefined;
