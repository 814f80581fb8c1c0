/** The operator's toolbar. */

/** @import { LiveRun } from "./live_run.js" */
import { call, Refusal } from "./api.js";
import { byId, show, typedById } from "./dom.js";
import { confirmed, notify, onUse } from "./feedback.js";

const RUN_BUTTON = {
  starting: "Start now",
  waiting: "Start now",
  running: "Stop run",
  over: "Next run",
  failed: "Next run",
};

/** A number that follows the server, except while the user is in it or has changed it. */
class Setting {
  #input;
  #serverValue = "";

  /** @param {string} id */
  constructor(id) {
    const input = typedById(id, HTMLInputElement);
    this.#input = input;
    input.addEventListener("input", () =>
      input.toggleAttribute("data-edited", input.value !== this.#serverValue),
    );
    input.addEventListener("keydown", (event) => {
      if (event.key !== "Escape") return;
      input.value = this.#serverValue;
      this.settle();
    });
  }

  get value() {
    return this.#input.valueAsNumber;
  }

  /** @param {number} value */
  follow(value) {
    const input = this.#input;
    this.#serverValue = String(Number(value.toFixed(3)));
    if (document.activeElement !== input && !input.hasAttribute("data-edited"))
      input.value = this.#serverValue;
  }

  settle() {
    this.#input.removeAttribute("data-edited");
  }
}

/** @param {LiveRun} live */
export function setUpControls(live) {
  const [lowest, highest, compliance] = ["min-kmh", "max-kmh", "compliance-percent"].map(
    (id) => new Setting(id),
  );
  const [runButton, note] = [byId("run-button"), typedById("marker-note", HTMLInputElement)];

  /** @type {(path: string, body: object | undefined, done: string) => Promise<void>} */
  const send = async (path, body, done) => {
    // On a stalled link it could arrive minutes later, when nobody expects it.
    if (live.linkLoss !== null) throw new Refusal("Not sent: there is no connection to the server.");
    await call("POST", path, body);
    notify(done);
  };
  /** @type {(action: object, done: string) => Promise<void>} */
  const act = (action, done) =>
    send(
      "actions",
      action,
      live.state?.phase === "running" ? done : `${done} It takes effect when the run starts.`,
    );

  onUse(runButton, async () => {
    const [phase, runId] = [live.state?.phase, live.state?.run.id];
    if (phase === "over" || phase === "failed")
      return send("runs", undefined, "The next run is being set up.");
    if (phase !== "running") return send("actions", { type: "start" }, "Starting without waiting for a car.");
    const consequence =
      "Advice ends for every driver and the recording is closed. A stopped run cannot be resumed.";
    if (!(await confirmed("Stop this run?", consequence, "Stop the run"))) return;
    if (live.state?.run.id !== runId)
      throw new Refusal("Not sent: that run has ended, and another has begun.");
    await send("actions", { type: "stop" }, "The run is stopped.");
  });
  onUse(byId("advice-on"), () => act({ type: "advice", on: true }, "Advice switched on."));
  onUse(byId("advice-off"), () => act({ type: "advice", on: false }, "Advice switched off."));
  onUse(byId("bounds"), async () => {
    await act({ type: "bounds", min_kmh: lowest.value, max_kmh: highest.value }, "Bounds set.");
    lowest.settle();
    highest.settle();
  });
  onUse(byId("compliance"), async () => {
    await act({ type: "compliance", share: compliance.value / 100 }, "Compliance set.");
    compliance.settle();
  });
  onUse(byId("marker"), async () => {
    const sent = note.value;
    await act({ type: "marker", note: sent.trim() }, "Marker added.");
    if (note.value === sent) note.value = "";
  });

  live.onChange = () => {
    const { state, linkLoss } = live;
    if (!state) return;
    const [running, ended] = [state.phase === "running", state.phase === "over" || state.phase === "failed"];
    // Not `disabled`, which would take the focus away.
    for (const button of byId("controls").querySelectorAll("button")) {
      button.ariaDisabled = String(linkLoss !== null || (ended && button !== runButton));
    }
    show(runButton, RUN_BUTTON[state.phase], running ? "bad" : "");
    runButton.classList.toggle("primary", !running);
    const known = running && !state.stale && linkLoss === null;
    byId("advice-on").ariaPressed = String(known && state.advice_on);
    byId("advice-off").ariaPressed = String(known && !state.advice_on);
    lowest.follow(state.run.min_kmh);
    highest.follow(state.run.max_kmh);
    compliance.follow(state.run.compliance * 100);
  };
  live.onChange();
}
