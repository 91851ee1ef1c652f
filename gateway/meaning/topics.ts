import { FleetError } from "../../core/errors.ts";

const LONGEST_TEXT = 1000;
const MOST_TOPICS = 32;

/** Checks the text of `--interests` or `about`. */
export function checkSubject(text: string): string {
  if (text.length > LONGEST_TEXT)
    throw new FleetError("invalid_argument", `Name the subject in at most ${LONGEST_TEXT} characters.`);
  if (!/[\p{L}\p{N}]/u.test(text)) throw new FleetError("invalid_argument", "Name the subject in words.");
  return text;
}

/** Each topic of a list is matched by itself, since one vector for them all would be near to none. */
export function topicsOf(interests: string): string[] {
  const topics = checkSubject(interests)
    .split(/[,;\n]/)
    .map((topic) => topic.trim().replace(/^(and|or)\s+/i, ""))
    .filter((topic) => /[\p{L}\p{N}]/u.test(topic));
  if (topics.length > MOST_TOPICS) throw new FleetError("invalid_argument", `List at most ${MOST_TOPICS} topics.`);
  return topics;
}
