// Type declarations for a package whose dependencies are bundled, and so are not there for a user's compiler.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join, relative, resolve, sep } from "node:path";
import ts from "typescript";

const RESOLUTION = { module: ts.ModuleKind.ESNext, moduleResolution: ts.ModuleResolutionKind.Bundler };

/** Connect's declarations take this type from the DOM's, which a project for Node.js does not load. */
const HEADERS_INIT = "\ntype HeadersInit = ConstructorParameters<typeof Headers>[0];\n";

/** npm packs no folder called node_modules. */
const placeOf = (file) =>
  relative(".", file)
    .replace(/^dist[\\/]/, "")
    .replaceAll("node_modules", "vendor");

/** Copies these declarations and all that they import, from dist/ or from a package, and points each import at the copy. */
export function copyDeclarations(entries, folder) {
  const files = new Set(entries.map((file) => resolve(file)));
  for (const file of files) {
    let text = readFileSync(file, "utf8");
    for (const { fileName } of ts.preProcessFile(text).importedFiles) {
      if (isBuiltin(fileName)) continue;
      const found = ts.resolveModuleName(fileName, file, RESOLUTION, ts.sys).resolvedModule?.resolvedFileName;
      if (!found) throw new Error(`${file} imports ${fileName}, which has no type declarations.`);
      files.add(resolve(found));
      if (fileName.startsWith(".")) continue;
      const path = relative(dirname(placeOf(file)), placeOf(found)).replaceAll(sep, "/");
      text = text.replaceAll(`"${fileName}"`, `"./${path.replace(/d\.ts$/, "js")}"`);
    }
    if (/\bHeadersInit\b/.test(text)) text += HEADERS_INIT;
    const copy = join(folder, placeOf(file));
    mkdirSync(dirname(copy), { recursive: true });
    writeFileSync(copy, text);
  }
}
