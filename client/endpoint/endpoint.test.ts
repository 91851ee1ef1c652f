import { afterEach, beforeEach, expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { contextFolder, setCurrentContext } from "./contexts.ts";
import { resolveEndpoint } from "./endpoint.ts";
import { writeHome } from "./home.ts";

const [HOME, OTHER, THIRD] = [1, 2, 3].map((port) => `http://127.0.0.1:${port}`);
const newFolder = scratchFolders();
const saved = process.env;

beforeEach(() => {
  process.env = { FLEETCALL_HOME: newFolder(), FLEETCALL_URL: "", FLEETCALL_TOKEN: "" };
  writeHome(process.env.FLEETCALL_HOME, { url: HOME, token: "home" });
});
afterEach(() => void (process.env = saved));

test("options come before variables, and variables before the home", () => {
  expect(resolveEndpoint()).toEqual({ urls: [HOME], token: "home" });
  process.env.FLEETCALL_TOKEN = "variable\n";
  expect(resolveEndpoint()).toEqual({ urls: [HOME], token: "variable" });
  process.env.FLEETCALL_URL = `${OTHER}/, ${THIRD}/fleet/`;
  expect(resolveEndpoint()).toEqual({ urls: [OTHER, `${THIRD}/fleet`], token: "variable" });
  expect(resolveEndpoint({ url: [THIRD], token: "option" })).toEqual({ urls: [THIRD], token: "option" });
});

test("the home's token goes only to the home's URL", () => {
  expect(resolveEndpoint({ url: `${HOME}/` }).token).toBe("home");
  for (const url of [OTHER, [HOME, OTHER]]) expect(() => resolveEndpoint({ url })).toThrow(`no token for ${OTHER}`);
});

test("the current context is read once, and FLEETCALL_CONTEXT comes before it", () => {
  writeHome(contextFolder("lab"), { url: `${OTHER},${THIRD}`, token: "lab" });
  setCurrentContext("lab");
  expect(resolveEndpoint()).toEqual({ urls: [OTHER, THIRD], token: "lab" });
  setCurrentContext("default");
  expect(resolveEndpoint({ url: THIRD })).toEqual({ urls: [THIRD], token: "lab" });
  expect(() => resolveEndpoint({ url: HOME })).toThrow(`no token for ${HOME}`);
  process.env.FLEETCALL_CONTEXT = "default";
  expect(resolveEndpoint()).toEqual({ urls: [HOME], token: "home" });
});

test.each([
  [{ FLEETCALL_CONTEXT: "lba" }, 'no context "lba"'],
  [{ FLEETCALL_CONTEXT: ".." }, "cannot be the name"],
  [{ FLEETCALL_CONTEXT: "default", FLEETCALL_URL: OTHER, FLEETCALL_TOKEN: "variable" }, "Unset one"],
])("%j leads to no fleet, unless the options name one", (variables, message) => {
  Object.assign(process.env, variables);
  expect(() => resolveEndpoint()).toThrow(message);
  expect(resolveEndpoint({ url: THIRD, token: "option" }).urls).toEqual([THIRD]);
});

test("an empty home says how to start", () => {
  process.env.FLEETCALL_HOME = newFolder();
  expect(() => resolveEndpoint()).toThrow(
    expect.objectContaining({ code: "connection_error", details: { sent: false } }),
  );
});

test.each([
  { url: "" },
  { url: [] },
  { url: "localhost:7470" },
  { token: "" },
  { token: "a secret" },
  { url: "http://u:secret@127.0.0.1" },
])("%j is refused, and no secret is shown", (options) => {
  const refusal = { code: "invalid_argument", message: expect.not.stringContaining("secret") };
  expect(() => resolveEndpoint(options)).toThrow(expect.objectContaining(refusal));
});
