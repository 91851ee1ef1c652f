// npm runs this after `npm install` in a clone, before `npm pack`, and to install from a git URL.
import { setUp } from "./setup.js";

await setUp({ types: true });
