// The Python package's own checks and tests.
import { expect, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { runProgram } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";

const LIMIT_MS = 300_000;
const bin = await packageEnvironment();
const fleet = useFleet();
const inPackage = (tool: string, args: string[], env = {}) =>
  runProgram(`${bin}/${tool}`, args, { cwd: "python", env: { ...PACKAGE_PATH, ...env } });

test(
  "its generated files are up to date",
  async () => {
    await expect(runProgram(process.execPath, ["scripts/python-generate.js", "--check"])).resolves.toBe("");
  },
  LIMIT_MS,
);

test(
  "ruff and strict mypy accept it, and the lamp example",
  async () => {
    await inPackage("ruff", ["check", "."]);
    await inPackage("ruff", ["format", "--check", "."]);
    expect(await inPackage("mypy", [])).toMatch(/^Success/);
    expect(await inPackage("mypy", ["examples/lamp.py"])).toMatch(/^Success/);
  },
  LIMIT_MS,
);

test(
  "pytest passes, with a real control plane",
  async () => {
    const env = { TEST_FLEET_URL: fleet.cluster.url, TEST_FLEET_TOKEN: fleet.cluster.token };
    const output = await inPackage("pytest", ["-q", "--tb=short"], env);
    expect(output).toMatch(/^\d+ passed in/m);
  },
  LIMIT_MS,
);
