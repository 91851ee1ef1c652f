import { stringifyJson } from "../../../../core/json.ts";

export const number = (value: number): string => value.toLocaleString("en");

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
