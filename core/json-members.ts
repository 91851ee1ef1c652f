// Takes a JSON object apart without parsing its values, so that each stays as it was written.

const ESCAPE_OR_MARK = /\\.|["{}[\],:]/g;

/** The members of a valid JSON object: each key, and the text of the whole member and of its value. */
function membersOf(json: string): { key: string; text: string; value: string }[] {
  const members = [];
  let [depth, inString, start, colon] = [0, false, -1, -1];
  for (const { 0: token, index } of json.matchAll(ESCAPE_OR_MARK)) {
    if (token === '"') {
      if (start < 0) start = index;
      inString = !inString;
    } else if (inString) continue;
    else if (token === "{" || token === "[") depth++;
    else if (token === ":") colon = depth === 1 ? index : colon;
    else if ((token === "," ? depth : depth--) === 1 && start >= 0) {
      const key = JSON.parse(json.slice(start, colon)) as string;
      members.push({ key, text: json.slice(start, index), value: json.slice(colon + 1, index).trim() });
      start = -1;
    }
  }
  return members;
}

export const memberOf = (json: string, key: string): string | undefined =>
  membersOf(json).findLast((member) => member.key === key)?.value;

export function withoutMember(json: string, key: string): string {
  const kept = membersOf(json).filter((member) => member.key !== key);
  return `{${kept.map(({ text }) => text).join(",")}}`;
}
