// The places that hold the version. Everything else reads it from one of them.
import { readFileSync, writeFileSync } from "node:fs";

/** Each pattern matches just the version. */
const PLACES = [
  ["package.json", /(?<=^ {2}"version": ")[^"]*/m],
  ["package-lock.json", /(?<=^ {2}"version": ")[^"]*/m],
  ["package-lock.json", /(?<=^ {4}"": \{\s+"name": "[^"]*",\s+"version": ")[^"]*/m],
  ["python/pyproject.toml", /(?<=^version = ")[^"]*/m],
  ["deploy/helm/fleetcall/Chart.yaml", /(?<=^version: "?)[^"\s]+/m],
  ["deploy/helm/fleetcall/Chart.yaml", /(?<=^appVersion: "?)[^"\s]+/m],
];

function checkForm(version) {
  // npm and Python spell a pre-release differently, so it could not be one version.
  if (!/^(0|[1-9]\d*)(\.(0|[1-9]\d*)){2}$/.test(version))
    throw new Error(`"${version}" is not a version. Give three numbers, such as 1.4.0.`);
}

function readVersions() {
  return PLACES.map(([file, pattern]) => {
    const version = pattern.exec(readFileSync(file, "utf8"))?.[0];
    if (version === undefined) throw new Error(`${file} has no version where scripts/release-version.js expects one.`);
    return { file, version };
  });
}

/** The version, if all places have the same. */
export function agreedVersion() {
  const found = readVersions();
  const [{ version }] = found;
  if (found.some((place) => place.version !== version)) {
    const lines = new Set(found.map((place) => `  ${place.file}: ${place.version}`));
    throw new Error(["The versions disagree:", ...lines, 'Set them with "npm run set-version -- X.Y.Z".'].join("\n"));
  }
  checkForm(version);
  return version;
}

export function setVersion(version) {
  checkForm(version);
  // So that no file is changed unless all can be.
  readVersions();
  for (const [file, pattern] of PLACES) writeFileSync(file, readFileSync(file, "utf8").replace(pattern, version));
}
