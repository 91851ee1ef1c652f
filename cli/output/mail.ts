import type { Message, Receipts } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";
import type { Ranking } from "../../gateway/meaning/ranking.ts";
import { type Cell, formatLine, formatTable } from "./table.ts";
import { counted, safeLines } from "./text.ts";
import { describeSecond } from "./values.ts";
import { indented } from "./wrap.ts";

const RECEIPTS_SHOWN = 40;

/** The body is indented, so that none of its lines can pass for the heading of another message. */
export function describeMessage(message: Message): string {
  const { from, device_id, relayed_for, to, kind, priority, sealed, unreadable, receipts } = message;
  const sender = `${from}${device_id && device_id !== from ? ` for ${device_id}` : ""}${relayed_for ? `, relaying ${relayed_for}` : ""}`;
  const heading: (Cell | false | undefined)[] = [
    { text: describeSecond(message.ts), colour: "dim" },
    { text: sender, colour: "cyan" },
    `→ ${to.join(", ")}`,
    kind,
    sealed && { text: unreadable ? "[sealed, unreadable]" : "[sealed]", colour: unreadable ? "yellow" : "green" },
    priority !== "normal" && { text: priority, colour: "yellow" },
    { text: message.message_id, colour: "dim" },
    receipts && {
      text:
        receipts.length === 1
          ? receipts[0]!.status
          : `${receipts.filter(({ status }) => status === "read").length} read`,
      colour: "dim",
    },
  ];
  const body = safeLines(unreadable?.message ?? message.text ?? stringifyJson(message.data, 2)).trimEnd();
  return `${formatLine(heading)}\n${indented("  │ ", body)}`;
}

export function describeMessages(messages: Message[], otherwise: string): string {
  return messages.map(describeMessage).join("\n\n") || otherwise;
}

export function describeRanking({ ranked_by, messages, looked_through, unreadable }: Ranking): string {
  const scored = messages.map((message) => `${message.score.toFixed(2)}  ${describeMessage(message)}`);
  const sealed = unreadable > 0 ? ` ${counted(unreadable, "is", "are")} sealed, and cannot be read here.` : "";
  const summary = `Looked through ${counted(looked_through, "message")}, and ranked by ${ranked_by}.${sealed}`;
  return `${scored.join("\n\n") || "No messages match."}\n\n${summary}`;
}

export function describeReceipts({ message_id, recipients, counts, receipts }: Receipts): string {
  const tally = Object.entries(counts).map(([status, count]) => `${count} ${status}`);
  const rows = receipts.slice(0, RECEIPTS_SHOWN).map(({ to, status }) => [`  ${to}`, status]);
  return `${message_id} has ${counted(recipients, "recipient")}. ${tally.join(", ")}\n${formatTable([], rows)}`.trimEnd();
}
