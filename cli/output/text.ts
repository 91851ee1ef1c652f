/** Control characters, line separators and the marks that reorder text: what a terminal obeys instead of showing. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const UNSAFE_BUT_NEWLINE = new RegExp(`(?!\\n)${UNSAFE.source}`, "gu");

const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Outside text as one line that cannot steer a terminal. What would is shown as a `\u` escape. */
export function safeText(text: string): string {
  return text.replace(/\r?\n|\t/g, " ").replace(UNSAFE, escaped);
}

/** Like `safeText`, but keeps line breaks. JSON text keeps its meaning. */
export function safeLines(text: string): string {
  return text.replace(/\r\n/g, "\n").replace(/\t/g, " ").replace(UNSAFE_BUT_NEWLINE, escaped);
}

/** Such as "1 device" or "1,200 devices". */
export function counted(count: number, one: string, many = `${one}s`): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? one : many}`;
}
