// A real Home Assistant with its demo, on a free loopback port.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll } from "@jest/globals";
import { HassConnection } from "../../../gateway/bridges/home-assistant/connection.ts";
import { freePort } from "../../support/ports.ts";
import { usePrograms } from "../../support/programs.ts";
import { pythonEnvironment } from "../../support/python.ts";
import { scratchFolders } from "../../support/scratch.ts";
import { until } from "../../support/until.ts";

const START_MS = 120_000;

/** No entity of the demo is unavailable, or ignores a command. */
const CONFIGURATION = `
demo:
input_boolean:
  powered: { initial: true }
template:
  - light:
      - { name: Dead lamp, unique_id: dead, availability: "{{ false }}", turn_on: [], turn_off: [] }
  - switch:
      - { name: Deaf, unique_id: deaf, state: "{{ false }}", turn_on: [], turn_off: [] }
      - name: Plug
        unique_id: plug
        state: "{{ false }}"
        availability: "{{ is_state('input_boolean.powered', 'on') }}"
        turn_on: { action: input_boolean.turn_off, target: { entity_id: input_boolean.powered } }
        turn_off: []
`;

function configure(folder: string, port: number): void {
  mkdirSync(join(folder, ".storage"));
  writeFileSync(join(folder, "configuration.yaml"), CONFIGURATION);
  // In their first format, Home Assistant fills in the rest by itself.
  const store = (key: string, data: object) =>
    writeFileSync(join(folder, ".storage", key), JSON.stringify({ key, version: 1, data }));
  // It would take an address in configuration.yaml as a trial, and leave it after five minutes.
  store("http", { server_host: ["127.0.0.1"], server_port: port });
  // The marketplace would poll the internet.
  const entry = { domain: "marketplace", entry_id: "off", disabled_by: "user", source: "user", title: "", version: 1 };
  store("core.config_entries", { entries: [{ ...entry, data: {} }] });
}

async function onboard(url: string): Promise<string> {
  const post = async (path: string, body: string | URLSearchParams) =>
    (await (await fetch(url + path, { method: "POST", body })).json()) as Record<string, string>;
  const client_id = `${url}/`;
  const user = JSON.stringify({ client_id, name: "Owner", username: "owner", password: "owner", language: "en" });
  const create = () => post("/api/onboarding/users", user).catch(() => undefined);
  const { auth_code: code } = await until("Home Assistant takes its first user", create, START_MS);
  const grant = new URLSearchParams({ grant_type: "authorization_code", code, client_id });
  return (await post("/auth/token", grant)).access_token;
}

/** Call at the top of a test file. Its token lasts for half an hour. */
export function useHomeAssistant() {
  const [scratch, startProgram] = [scratchFolders(), usePrograms()];
  let [bin, folder] = ["", ""];
  let program: ReturnType<typeof startProgram>;
  let connection: HassConnection | undefined;
  const hass = {
    url: "",
    token: "",
    async start() {
      program = startProgram(join(bin, "hass"), ["-c", folder, "--skip-pip"]);
      const isRunning = async () => {
        connection?.close();
        connection = new HassConnection({ url: new URL(hass.url), token: hass.token }, () => {});
        await connection.opened;
        return (await hass.ask({ type: "get_config" })).state === "RUNNING";
      };
      try {
        hass.token ||= await onboard(hass.url);
        await until("Home Assistant runs", () => isRunning().catch(() => false), START_MS);
      } catch (cause) {
        throw new Error(`${cause.message}\n${program.output.slice(-4000)}`, { cause });
      }
    },
    /** It saves its settings as it ends. */
    stop: () => program.stop("SIGTERM"),
    ask: (message: object) => connection.request<never>(message) as Promise<Record<string, unknown>>,
    async stateOf(entityId: string) {
      const headers = { authorization: `Bearer ${hass.token}` };
      return (await (await fetch(`${hass.url}/api/states/${entityId}`, { headers })).json()).state;
    },
  };
  beforeAll(async () => {
    const requirements = "test/bridges/home-assistant/requirements.txt";
    bin = await pythonEnvironment("home-assistant", requirements, { install: true, version: "3.14" });
    const port = await freePort();
    configure((folder = scratch()), port);
    hass.url = `http://127.0.0.1:${port}`;
    await hass.start();
  }, 900_000);
  afterAll(() => connection?.close());
  return hass;
}
