import { join } from "node:path";
import { condaPrograms } from "../../scripts/tool-cache.js";

const bin = condaPrograms("kubernetes-helm=4.2.0", "actionlint=1.7", "shellcheck", "nodejs=24");

export const HELM = join(bin, "helm");
export const ACTIONLINT = join(bin, "actionlint");
export const SHELLCHECK = join(bin, "shellcheck");
/** Unlike the oldest Node.js that we support, it runs TypeScript and has a WebSocket. */
export const NEW_NODE = join(bin, "node");
