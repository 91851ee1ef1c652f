// `npm run set-version -- X.Y.Z`
import "./project.js";
import { setVersion } from "./release-version.js";

try {
  setVersion(process.argv[2] ?? "");
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
