import { expect, test } from "@jest/globals";
import { addLine, HEADLESS, mergeInto, useRig, write } from "./rig.ts";

const rig = useRig();

const HOSTS = {
  "claude-code": { headless: HEADLESS.claude, prefix: "mcp__fleetcall__" },
  codex: { headless: HEADLESS.codex, prefix: "mcp__fleetcall__" },
  gemini: { headless: HEADLESS.gemini, prefix: "mcp_fleetcall_" },
};

/** Makes the edits that the printed text asks for, and no others. */
function follow(advice: string): void {
  for (const [, settings, file] of advice.matchAll(/ merge (\{.*\}) into (.*)\.$/gm))
    mergeInto(file, JSON.parse(settings));
  for (const [, line, heading, file] of advice.matchAll(
    / set (\w+ = \S+) (?:under (\[.*\]) in|at the top of) (.*)\.$/gm,
  ))
    addLine(file, line, heading);
}

test.each([
  ["claude-code", [], ["approval"]],
  ["claude-code", ["--project"], ["trust", "approval"]],
  ["codex", [], ["startup_grace", "approval"]],
  ["codex", ["--project"], ["trust", "startup_grace", "approval"]],
  ["gemini", [], ["trust", "approval"]],
  ["gemini", ["--project"], ["trust", "approval"]],
])("%s %j discovers and invokes once the advice is followed, and not before", async (host, flags, needs) => {
  const user = rig.newUser();
  const { headless, prefix } = HOSTS[host];
  const install = ["mcp", "install", host, ...flags];
  const useFleet = async () => {
    const plan = rig.model.plan(
      [`${prefix}discover`, { selector: "device(*)" }],
      [`${prefix}invoke`, { selector: "device(lamp).function(open)" }],
    );
    return { output: await user.run(headless(plan.prompt)), results: plan.results };
  };
  const doctorsFixes = async () =>
    JSON.parse(await user.fleetcall(["doctor"])).checks.flatMap(({ check, fix }) =>
      check.startsWith(host) && fix ? [fix] : [],
    );

  const advice = await user.fleetcall(install, { FLEETCALL_OUTPUT: "text" });
  const again = JSON.parse(await user.fleetcall(install));
  expect(again.needs.map(({ need }) => need)).toEqual(needs);
  expect(await doctorsFixes()).toEqual(again.needs.map(({ fix }) => fix));
  await useFleet();
  expect(rig.calls).toEqual([]);

  follow(advice);
  expect(await useFleet()).toMatchObject({
    output: expect.stringContaining("The plan is done."),
    results: [expect.stringContaining("vault"), expect.stringContaining("lamp is open")],
  });
  expect(rig.calls).toHaveLength(1);
  // Claude Code takes this approval only in its own dialog, and needs it only in interactive use.
  const inDialog = host === "claude-code" && needs.includes("trust") ? [expect.stringContaining('Run "claude"')] : [];
  expect(await doctorsFixes()).toEqual(inDialog);
});

test("the doctor says what an entry over HTTP needs, and which rule outranks an approval", async () => {
  const user = rig.newUser();
  mergeInto(`${user.home}/.claude.json`, {
    mcpServers: { fleetcall: { type: "http", url: "http://127.0.0.1:9/mcp" } },
  });
  mergeInto(user.files.claude, { permissions: { ask: ["mcp__fleetcall__invoke"] } });
  const { checks } = JSON.parse(await user.fleetcall(["doctor"]));
  expect(checks.filter(({ check }) => check === "claude-code").map(({ detail }) => detail)).toEqual(
    ["over HTTP", "refuses mcp__fleetcall__invoke", "--allowedTools"].map(expect.stringContaining),
  );
});

test("a settings file that does not parse is named, in place of advice to add to it", async () => {
  const user = rig.newUser();
  write(user.files.claude, '{\n"permissions": {,,}');
  expect(JSON.parse(await user.fleetcall(["mcp", "install", "claude-code"])).needs).toMatchObject([
    { need: "readable_settings", detail: expect.stringContaining(`${user.files.claude}, line 2`) },
  ]);
});
