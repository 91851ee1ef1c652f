// What the TypeScript compiler sees of a build.
import { existsSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { type Build, current } from "../builds.ts";
import { type Item, named } from "./items.ts";

/** By the name that a program imports, such as `fleetcall/edge`. */
export function declarationsOf({ folder, exports }: Build): Record<string, string> {
  const typed = Object.entries(exports).filter(([, { types }]) => types);
  const files = Object.fromEntries(
    typed.map(([entry, { types }]) => [`fleetcall${entry.slice(1)}`, join(folder, types)]),
  );
  if (!Object.values(files).every(existsSync)) throw new Error('The declarations are missing. Run "npm run build".');
  return files;
}

export const OPTIONS: ts.CompilerOptions = {
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  lib: ["lib.es2023.d.ts"],
  types: ["node"],
  typeRoots: [join(current.folder, "node_modules/@types")],
  strict: true,
  skipLibCheck: true,
  noEmit: true,
  allowImportingTsExtensions: true,
};

/** The types that a program writes values of. A new member of one must be optional. */
const INPUT = /(Options|Definition)$/;

const isOurs = (declaration: ts.Declaration): boolean =>
  !/node_modules\/(typescript|@types)\//.test(declaration.getSourceFile().fileName);
const isPublic = (declaration: ts.Declaration): boolean =>
  !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);

function membersOf(checker: ts.TypeChecker, symbol: ts.Symbol): Item[] {
  const isType = (symbol.flags & ts.SymbolFlags.Type) !== 0;
  const whole = isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
  const membersIn = (type: ts.Type): Item[] => {
    if (type.isStringLiteral()) return isType ? [{ name: JSON.stringify(type.value) }] : [];
    return checker
      .getPropertiesOfType(type)
      .filter(
        ({ name, declarations = [] }) =>
          declarations.some(isOurs) && declarations.every(isPublic) && !name.includes("#"),
      )
      .map((member) => ({
        name: checker.symbolToString(member),
        required: INPUT.test(symbol.name) && !(member.flags & ts.SymbolFlags.Optional),
      }));
  };
  if (!whole.isUnion()) return membersIn(whole);
  return named(whole.types.flatMap(membersIn).map(({ name }) => name));
}

/** Each entry point's declared exports with their members, and the names that it really has when it is imported. */
export async function exportsOf(build: Build): Promise<Item[]> {
  const files = declarationsOf(build);
  const program = ts.createProgram(Object.values(files), OPTIONS);
  const checker = program.getTypeChecker();
  const items: Item[] = [];
  for (const [name, file] of Object.entries(files)) {
    const parts = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map((symbol) => {
      const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      return { name: symbol.name, parts: membersOf(checker, target) };
    });
    items.push({ name: `${name}, declared`, parts });
    const entry = name.replace("fleetcall", ".");
    items.push({ name: `${name}, in Node.js`, parts: named(Object.keys(await build.load(entry))) });
    if (build.exports[entry].browser)
      items.push({ name: `${name}, in a browser`, parts: named(Object.keys(await build.load(entry, "browser"))) });
  }
  return items;
}
