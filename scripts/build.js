// `npm run build`. `--no-types` leaves out the type declarations, which are the slow part.
import { setUp } from "./setup.js";

await setUp({ types: !process.argv.includes("--no-types"), force: true });
