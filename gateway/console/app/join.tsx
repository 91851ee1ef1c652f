import "./phone/no-eval.ts";
import { render } from "preact";
import { Phone } from "./phone/phone.tsx";

addEventListener("hashchange", () => location.reload());
document.getElementById("unloaded")?.remove();
render(<Phone />, document.body);
