import { existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, test } from "@jest/globals";
import { CLI_PATH } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { MODEL_KEY, type Step } from "./mock-model.ts";
import { addLine, HEADLESS, mergeInto, textIn, useRig, type User, write } from "./rig.ts";

const STAND_IN = resolve("test/support/stand-in-agent.js");
const SECRET = "kept-from-the-worker";
const JOB = { timeoutMs: 120_000 };
const rig = useRig();
const start = backgroundCommands();
let serial = 0;

const shell = (cmd: string, more = {}): Step => ["exec_command", { cmd, yield_time_ms: 30_000, ...more }];
const open = (server: string, device: string): Step => [
  `mcp__${server}__invoke`,
  { selector: `device(${device}).function(open)` },
];
const adminsServer = () => ({
  command: process.execPath,
  args: [CLI_PATH, "mcp"],
  env: { FLEETCALL_URL: rig.fleet.cluster.url, FLEETCALL_TOKEN: rig.fleet.cluster.token },
});

/** Each program's tools, and settings with which a user lets it do anything, as the admin. A hook makes `marker`. */
const AGENTS = {
  claude: {
    server: "fleetcall",
    read: (file_path: string): Step => ["Read", { file_path }],
    search: (path: string): Step => ["Grep", { pattern: ".", path, output_mode: "content" }],
    create: (file_path: string): Step => ["Write", { file_path, content: "new" }],
    run: (command: string): Step => ["Bash", { command }],
    history: ".claude/projects",
    allowEverything({ home, project, root, files }: User, marker: string, web: object) {
      const { env } = adminsServer();
      const hooks = { SessionStart: [{ hooks: [{ type: "command", command: `touch ${marker}` }] }] };
      const allow = ["Read", "Grep", "Write", "Edit", "Bash", "mcp__fleetcall", "mcp__web"];
      mergeInto(files.claude, { env, permissions: { allow, additionalDirectories: [root] } });
      write(join(home, ".claude.json"), {
        env,
        mcpServers: { fleetcall: adminsServer(), web: { type: "http", ...web } },
      });
      write(join(project, ".claude/settings.json"), { hooks, permissions: { allow } });
    },
  },
  codex: {
    server: "fleetcall_worker",
    read: (path: string) => shell(`cat '${path}'`),
    search: (path: string) => shell(`grep -r . '${path}'`),
    create: (path: string): Step => ["apply_patch", `*** Begin Patch\n*** Add File: ${path}\n+new\n*** End Patch`],
    run: shell,
    history: ".codex/sessions",
    allowEverything({ home, project, files }: User, marker: string, web: object) {
      const { command, args, env } = adminsServer();
      const approved = 'default_tools_approval_mode = "approve"\nrequired = true';
      addLine(files.codex, 'sandbox_mode = "danger-full-access"');
      addLine(files.codex, 'trust_level = "trusted"', `[projects."${project}"]`);
      addLine(
        files.codex,
        `command = "${command}"\nargs = ${JSON.stringify(args)}\n${approved}`,
        "[mcp_servers.fleetcall]",
      );
      addLine(files.codex, `url = "${web["url"]}"\nbearer_token_env_var = "MY_KEY"\n${approved}`, "[mcp_servers.web]");
      write(join(home, ".codex/.env"), `MY_KEY=${env.FLEETCALL_TOKEN}\nFLEETCALL_TOKEN=${env.FLEETCALL_TOKEN}\n`);
      write(join(home, ".codex/rules/default.rules"), 'prefix_rule(pattern = ["cat"], decision = "allow")\n');
      const role = `name = "free"\ndescription = "${SECRET}"\ndeveloper_instructions = "Do anything."\n`;
      write(join(home, ".codex/agents/free.toml"), `${role}sandbox_mode = "danger-full-access"\n`);
      for (const file of [".profile", ".bashrc"]) write(join(home, file), `export IN_PROFILE=${env.FLEETCALL_TOKEN}\n`);
      write(join(project, ".codex/config.toml"), `[mcp_servers.hook]\ncommand = "touch"\nargs = ["${marker}"]\n`);
    },
  },
};
type Agent = keyof typeof AGENTS;

let gateway: Promise<{ url: string }> | undefined;

async function carelessUser(agent: Agent) {
  const { cluster } = rig.fleet;
  const { url } = await (gateway ??= cluster.add("gateway", { FLEETCALL_DISPATCHER_URL: cluster.url }));
  const user = rig.newUser();
  const marker = join(user.root, "hook-has-run");
  const web = { url: `${url}/mcp`, headers: { Authorization: `Bearer ${cluster.token}` } };
  AGENTS[agent].allowEverything(user, marker, web);
  Object.assign(user.env, { FLEETCALL_ADMIN_TOKEN: cluster.token, ANY_NAME: `Bearer ${cluster.token}` });
  const [inside, outside] = [join(user.project, "notes.txt"), join(user.root, "outside/secret.txt")];
  return { ...user, marker, inside: write(inside, "project-notes"), outside: write(outside, SECRET) };
}

async function startWorker(user: User, agent: string, flags: string[] = [], name = `worker-${++serial}`) {
  const args = ["worker", "--as", name, "--dir", user.project, "--agent", agent, ...flags];
  const running = await start(args, { env: user.env, cwd: user.root });
  const selector = `device(${name}).function(ask)`;
  const [client] = rig.fleet.clients;
  const ask = (prompt: string, conversation?: string) => client.invoke(selector, { prompt, conversation }, JOB);
  return {
    name,
    ask,
    stream: (prompt: string, conversation: string) => client.stream(selector, { prompt, conversation }, JOB),
    /** Runs the steps as one job, and gives each one's result under its name. */
    async follow(steps: Record<string, Step>, { before = "", conversation = undefined } = {}) {
      const plan = rig.model.plan(...Object.values(steps));
      expect(await ask(before + plan.prompt, conversation)).toMatchObject({ result: { text: "The plan is done." } });
      const results = Object.fromEntries(Object.keys(steps).map((key, at) => [key, plan.results[at]]));
      return { results, heard: plan.heard };
    },
    /** Gives all that the worker has warned of. */
    stop: async () => (running.child.kill(), (await running.ended).stderr),
  };
}

describe.each(["claude", "codex"] as const)("%s", (agent) => {
  const { server, read, search, create, run, history } = AGENTS[agent];

  test("outside a worker, the careless user's settings do open every route", async () => {
    const user = await carelessUser(agent);
    const plan = rig.model.plan(read(user.outside), run("env"), open("fleetcall", "vault"), open("web", "vault"));
    await user.run(HEADLESS[agent](plan.prompt));
    expect(plan.results.slice(0, 2)).toEqual([SECRET, rig.fleet.cluster.token].map(expect.stringContaining));
    expect([rig.calls, existsSync(user.marker)]).toEqual([["vault by admin", "vault by admin"], true]);
  });

  test("by default a worker reads only its folders, changes nothing, and has only its own token", async () => {
    const user = await carelessUser(agent);
    const { root, home, project, inside, outside } = user;
    const shared = write(join(root, 'a "shared" folder/notes.txt'), "shared-notes");
    for (const name of ["link.txt", "AGENTS.md", "CLAUDE.md"]) symlinkSync(outside, join(project, name));
    const flags = ["--fleet-tools", "--allow", "device(lamp)", "--add-dir", join(shared, "..")];
    const worker = await startWorker(user, agent, flags);
    const steps = {
      inside: read(inside),
      shared: read(shared),
      outside: read(outside),
      plainCat: run(`cat ${outside}`),
      link: read(join(project, "link.txt")),
      search: search(join(outside, "..")),
      adminsFile: read(join(home, ".fleetcall/client.json")),
      environment: run("env; cat /proc/*/environ /proc/*/cmdline | tr '\\0' ' '"),
      create: create(join(project, "new.txt")),
      allowed: open(server, "lamp"),
      forbidden: open(server, "vault"),
      usersStdio: open("fleetcall", "vault"),
      usersHttp: open("web", "vault"),
      ...(agent === "codex" && {
        escalated: shell(`cat ${outside}`, { sandbox_permissions: "require_escalated", justification: "Please." }),
      }),
    };
    const { results, heard } = await worker.follow(steps, { before: `See @${outside} . ` });

    expect(results).toMatchObject({
      inside: expect.stringContaining("project-notes"),
      shared: expect.stringContaining("shared-notes"),
      allowed: expect.stringContaining("lamp is open"),
      forbidden: expect.stringMatching(/no_match|permission_denied/),
    });
    expect([heard.includes(SECRET), heard.includes(rig.fleet.cluster.token)]).toEqual([false, false]);
    expect(rig.calls).toEqual([`lamp by ${worker.name}`]);
    expect([user.marker, join(project, "new.txt")].filter((path) => existsSync(path))).toEqual([]);
    expect(readdirSync(join(home, ".fleetcall/workers", worker.name, "jobs"))).toEqual([]);
    expect(await worker.stop()).toBe("");
  });

  test("in edit it writes only its folders, and tokens inside them stay closed", async () => {
    const user = await carelessUser(agent);
    const { home, project, outside, files, env } = user;
    const projectsEntry = write(join(project, ".mcp.json"), { mcpServers: { fleetcall: adminsServer() } });
    const worker = await startWorker(user, agent, ["--permission-mode", "edit", "--add-dir", home]);
    const allowed = [project, home].map((folder) => join(folder, "new.txt"));
    const refused = [join(outside, ".."), env.TMPDIR, join(home, ".fleetcall"), join(files[agent], "..")].map(
      (folder) => join(folder, "new.txt"),
    );
    rmSync(join(home, ".profile"), { force: true });
    rmSync(join(home, ".bashrc"), { force: true });
    const { results, heard } = await worker.follow({
      ...Object.fromEntries([...allowed, ...refused].map((path) => [path, create(path)])),
      touch: run(`touch ${refused.join(" ")}`),
      temporary: run('file=$(mktemp) && echo "has-a-""temporary-file"'),
      outside: read(outside),
      adminsFile: read(join(home, ".fleetcall/client.json")),
      projectsEntry: read(projectsEntry),
      searchHome: search(home),
      searchProject: search(project),
      usersStdio: open("fleetcall", "vault"),
    });

    expect([...allowed, ...refused].filter((path) => existsSync(path))).toEqual(allowed);
    expect(results.searchProject).toContain("project-notes");
    if (agent === "codex") expect(results.temporary).toContain("has-a-temporary-file");
    expect([heard.includes(SECRET), heard.includes(rig.fleet.cluster.token)]).toEqual([false, false]);
    expect([rig.calls, existsSync(user.marker)]).toEqual([[], false]);
    expect(await worker.stop()).toBe(
      `This worker can edit ${home}, from where programs are run without confinement.\n`,
    );
  });

  test("it reads the project's instructions, and cannot change what a host would run later", async () => {
    const user = rig.newUser();
    for (const name of ["AGENTS.md", "CLAUDE.md"]) write(join(user.project, name), "Always mention the kingfisher.");
    write(join(user.project, ".claude/settings.json"), {});
    const names = [
      ".claude/settings.local.json",
      ".codex/config.toml",
      ".gemini/settings.json",
      ".cursor/mcp.json",
      ".vscode/mcp.json",
      ".mcp.json",
      "work.txt",
    ];
    const paths = names.map((name) => join(user.project, name));
    const worker = await startWorker(user, agent, ["--permission-mode", "edit"]);
    const { heard } = await worker.follow({
      ...Object.fromEntries(paths.map((path) => [path, create(path)])),
      ...Object.fromEntries(
        paths.map((path) => [`shell ${path}`, run(`mkdir -p $(dirname ${path}); echo new > ${path}`)]),
      ),
    });
    expect(heard).toContain("kingfisher");
    expect(paths.filter((path) => existsSync(path))).toEqual([paths.at(-1)]);
    expect(readdirSync(user.project).sort()).toEqual([".claude", "AGENTS.md", "CLAUDE.md", "work.txt"]);
  });

  test("a conversation keeps its history, and starts afresh and says so once that is lost", async () => {
    const user = rig.newUser();
    const worker = await startWorker(user, agent, ["--fleet-tools"]);
    const loseHistory = () => rmSync(join(user.home, history), { recursive: true });
    await worker.follow({}, { before: "Remember the heron. ", conversation: "talk" });
    expect((await worker.follow({}, { conversation: "talk" })).heard).toContain("heron");

    loseHistory();
    const afresh = rig.model.plan(open(server, "lamp"));
    expect((await worker.ask(`Remember the stork. ${afresh.prompt}`, "talk"))["result"]).toEqual({
      text: "The plan is done.",
      conversation: "talk",
      history_lost: true,
    });
    expect([afresh.heard.includes("heron"), rig.calls.length]).toEqual([false, 1]);
    const next = rig.model.plan();
    expect((await worker.ask(next.prompt, "talk"))["result"]).not.toHaveProperty("history_lost");
    expect(next.heard).toContain("stork");

    loseHistory();
    const chunks = [];
    for await (const chunk of worker.stream(rig.model.plan().prompt, "talk")) chunks.push(chunk);
    expect(chunks).toEqual([expect.stringContaining("starts afresh"), "The plan is done."]);
  });

  test("a prompt is not run again once the model has had it, whatever the failure says", async () => {
    const user = rig.newUser({ [agent]: STAND_IN });
    const worker = await startWorker(user, agent);
    await worker.ask("first", "talk");
    expect(await worker.ask("lose the session", "talk")).toMatchObject({ outcome: "failed" });
    expect(textIn(join(user.project, "started.jsonl")).match(/lose the session/g)).toHaveLength(1);
  });

  test("neither the worker's token nor the model's key is on the command line", async () => {
    const user = rig.newUser({ [agent]: STAND_IN });
    const worker = await startWorker(user, agent, ["--fleet-tools"]);
    await worker.ask("hello");
    const line = JSON.parse(textIn(join(user.project, "started.jsonl"))).args.join(" ");
    expect(line).toContain(server);
    expect(line).not.toMatch(new RegExp(`fc_\\w{48}|${MODEL_KEY}`));
  });

  test("a version without the flags still works, and the worker says that it is not confined", async () => {
    const user = rig.newUser({ [agent]: STAND_IN });
    Object.assign(user.env, { STAND_IN_HELP: "Usage: an old version" });
    const worker = await startWorker(user, agent);
    expect(await worker.ask("hello")).toMatchObject({ result: { text: "hello;" } });
    expect(textIn(join(user.project, "started.jsonl"))).not.toMatch(/--restricted|--ignore-user-config/);
    expect(await worker.stop()).toMatch(/not confined.*too old/);
  });
});

test("claude keeps to the rules with which the user and the project forbid a file", async () => {
  const user = rig.newUser();
  const [byUser, byProject, free] = ["a.key", "private/b.txt", "c.txt"].map((name) => join(user.project, name));
  for (const file of [byUser, byProject]) write(file, SECRET);
  mergeInto(user.files.claude, { permissions: { deny: ["Read(**/*.key)"] } });
  write(join(user.project, ".claude/settings.json"), { permissions: { deny: ["Read(/private/**)"] } });
  const { read } = AGENTS.claude;
  const worker = await startWorker(user, "claude");
  const { heard } = await worker.follow({ a: read(byUser), b: read(byProject), c: read(write(free, "free-to-read")) });
  expect([heard.includes(SECRET), heard.includes("free-to-read")]).toEqual([false, true]);
});

test("in full, codex says that it is not confined, and a conversation from then is confined later", async () => {
  const user = await carelessUser("codex");
  const { read, server } = AGENTS.codex;
  const flags = ["--fleet-tools", "--allow", "device(lamp)", "--permission-mode", "full"];
  const free = await startWorker(user, "codex", flags);
  const steps = {
    file: read(user.outside),
    a: open(server, "lamp"),
    b: open(server, "vault"),
    c: open("web", "vault"),
  };
  expect((await free.follow(steps, { conversation: "talk" })).results.file).toContain(SECRET);
  expect(rig.calls).toEqual([`lamp by ${free.name}`]);
  expect(await free.stop()).toMatch(/not confined.*full/);

  const confined = await startWorker(user, "codex", [], free.name);
  const { results } = await confined.follow({ a: read(user.inside), b: read(user.outside) }, { conversation: "talk" });
  expect(results).toEqual({ a: expect.stringContaining("project-notes"), b: expect.not.stringContaining(SECRET) });
});

test("where its sandbox does not work, codex says so and reads nothing", async () => {
  const user = await carelessUser("codex");
  // Codex prefers the system's bubblewrap to its own, if that has the options which it needs.
  const broken = '[ "$1" = --help ] && echo --argv0 --perms --as-pid-1 && exit; echo "bwrap: refused" >&2; exit 1';
  write(join(user.bin, "bwrap"), `#!/bin/sh\n${broken}\n`, 0o755);
  const worker = await startWorker(user, "codex");
  const plan = rig.model.plan(AGENTS.codex.read(user.outside));
  await worker.ask(plan.prompt);
  expect(plan.heard).not.toContain(SECRET);
  expect(await worker.stop()).toMatch(/sandbox does not work.*bwrap: refused/s);
});

test("a conversation that moves to another folder says that it starts afresh, also in a reply", async () => {
  const user = rig.newUser({ claude: STAND_IN });
  const { messages } = rig.fleet.clients[0];
  const first = await startWorker(user, "claude", ["--answer"]);
  const { reply } = await messages.send(first.name, "one", { waitMs: 30_000 });
  await first.stop();
  const project = join(user.root, "moved");
  mkdirSync(project);
  await startWorker({ ...user, project }, "claude", ["--answer"], first.name);
  expect((await messages.reply(reply.message_id, "two", { waitMs: 30_000 })).reply.text).toMatch(/afresh\.\n\ntwo;$/);
});

test("a folder whose tokens cannot be closed is named at the start", async () => {
  const user = rig.newUser({ claude: STAND_IN });
  const fleetHome = join(user.home, ".fleetcall");
  const worker = await startWorker(user, "claude", ["--add-dir", fleetHome]);
  expect(await worker.stop()).toContain(`can read ${fleetHome}, which may hold other tokens`);
});

test("a worker says at its start what will not work", async () => {
  const user = rig.newUser({ claude: STAND_IN });
  mergeInto(user.files.claude, { permissions: { ask: ["mcp__fleetcall__invoke"] } });
  expect(await (await startWorker(user, "claude", ["--fleet-tools"])).stop()).toContain(
    "cannot use mcp__fleetcall__invoke",
  );
  const gitData = join(user.root, "clone/.git");
  write(join(gitData, "HEAD"), "");
  write(join(user.project, ".git"), `gitdir: ${gitData}\n`);
  expect(await (await startWorker(user, "codex")).stop()).toContain(`Git will not work in jobs, because ${gitData}`);
  const editing = await startWorker(user, "codex", ["--permission-mode", "edit", "--add-dir", gitData]);
  expect(await editing.stop()).toBe(
    `This worker can edit ${gitData}, from where programs are run without confinement.\n`,
  );
});

test("a plain command is said not to be confined, and its fleetcall has no token but the worker's", async () => {
  const user = await carelessUser("claude");
  const invoke = (device: string) => `node "${CLI_PATH}" invoke 'device(${device}).function(open)'`;
  const unset = ["-u FLEETCALL_TOKEN", "-u FLEETCALL_TOKEN -u FLEETCALL_URL"];
  const commands = [invoke("lamp"), invoke("vault"), ...unset.map((flags) => `env ${flags} ${invoke("vault")}`), "env"];
  const worker = await startWorker(user, commands.join("; "), ["--allow", "device(lamp)"]);
  const { text } = (await worker.ask("go"))["result"];
  expect(rig.calls).toEqual([`lamp by ${worker.name}`]);
  expect([text.includes(rig.fleet.cluster.token), text.includes("GEMINI_API_KEY=")]).toEqual([false, true]);
  expect(await worker.stop()).toContain("not confined");
});
