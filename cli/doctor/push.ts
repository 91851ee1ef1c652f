import { SERVER_NAME } from "../hosts/entry.ts";
import type { Check } from "./check.ts";

const DETAIL = [
  'Mail is pushed only to a host whose entry has --as ("fleetcall mcp install claude-code --as auto"), started with',
  `"claude --dangerously-load-development-channels server:${SERVER_NAME}".`,
  "That needs a claude.ai or Console login, and on Team and Enterprise the setting channelsEnabled.",
  "Other hosts drop pushes without a word, and learn of mail from each tool's answer.",
].join(" ");

/** No host says whether it takes pushes, so this can only explain what they need. */
export const pushCheck: Check = {
  name: "push",
  run: () => [{ check: "push", status: "skipped", detail: DETAIL }],
};
