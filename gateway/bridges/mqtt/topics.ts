import { quote } from "../../../core/errors.ts";

/** Mosquitto ends the connection for a deeper topic, or for one of these characters, which would cost every device. */
const MOST_LEVELS = 200;
const FORBIDDEN = /[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u;
const LONGEST = 4096;

export const hasWildcard = (topic: string): boolean => /[+#]/.test(topic);

/** Throws unless a broker would take `filter` in a subscription. */
export function checkFilter(filter: string): string {
  const levels = filter.split("/");
  const isMisplaced = (level: string, at: number): boolean =>
    hasWildcard(level) && level !== "+" && !(level === "#" && at === levels.length - 1);
  const isSound = filter !== "" && filter.length <= LONGEST && levels.length <= MOST_LEVELS && !FORBIDDEN.test(filter);
  if (isSound && !levels.some(isMisplaced) && levels[0] !== "$share") return filter;
  throw new Error(`${quote(filter)} is not a valid MQTT topic.`);
}

/** Throws unless a broker would take a message on `topic`. */
export function checkTopic(topic: string): string {
  if (hasWildcard(topic)) throw new Error(`The topic ${quote(topic)} cannot have "+" or "#" in it.`);
  return checkFilter(topic);
}

export function matches(filter: string, topic: string): boolean {
  if (!hasWildcard(filter)) return filter === topic;
  const [wanted, levels] = [filter.split("/"), topic.split("/")];
  for (const [at, level] of wanted.entries()) {
    if (level === "#") return true;
    if (at >= levels.length || (level !== "+" && level !== levels[at])) return false;
  }
  return wanted.length === levels.length;
}
