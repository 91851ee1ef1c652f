// npm runs this after `npm install` in a clone, before `npm pack`, and to install from a git URL.
import { restoreDependencies, restoreGlobalFolder } from "./global-git-install.js";
import { setUp } from "./setup.js";

const globalFolder = restoreGlobalFolder();
await setUp({ types: true });
if (globalFolder) restoreDependencies(globalFolder);
