import { render } from "preact";
import { App } from "./shell/app.tsx";

document.getElementById("unloaded")?.remove();
render(<App />, document.body);
