/** The operator's toolbar. */

/** @import { CarList } from "./car_list.js" */
/** @import { LiveRun } from "./live_run.js" */
import { call, Refusal } from "./api.js";
import { byId, show, typedById } from "./dom.js";
import { confirmed, notify, onUse } from "./feedback.js";
import { Setting } from "./setting.js";

const RUN_BUTTON = {
  starting: "Start now",
  waiting: "Start now",
  running: "Stop run",
  over: "Next run",
  failed: "Next run",
};

/** @param {string | undefined} phase */
const hasEnded = (phase) => phase === "over" || phase === "failed";

/**
 * @param {LiveRun} live
 * @param {CarList} carList
 */
export function setUpControls(live, carList) {
  const keepBounds = typedById("keep-bounds", HTMLInputElement);
  const [lowest, highest, compliance] = ["min-kmh", "max-kmh", "compliance-percent"].map(
    (id) => new Setting(typedById(id, HTMLInputElement)),
  );
  const [runButton, note] = [byId("run-button"), typedById("marker-note", HTMLInputElement)];

  /** @type {(path: string, body: object, done: string) => Promise<void>} */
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
    if (hasEnded(phase)) {
      const choices = { keep_bounds: keepBounds.checked, drivers: carList.drivers() };
      await send("runs", choices, "The next run is being set up.");
      keepBounds.checked = true;
      return;
    }
    if (phase !== "running") return send("actions", { type: "start" }, "Starting without waiting for a car.");
    const consequence =
      "Advice ends and the recording is closed, for good. It tells nobody to stop: the red flag does.";
    if (!(await confirmed("Stop this run?", consequence, "Stop the run"))) return;
    if (live.state?.run.id !== runId)
      throw new Refusal("Not sent: that run has ended, and another has begun.");
    await send("actions", { type: "stop" }, "The run is stopped.");
  });
  carList.onDriver = async (id, name) => {
    if (hasEnded(live.state?.phase)) return notify("The name is kept for the next run.");
    await act({ type: "driver", id, name }, name ? `${name} drives ${id}.` : `${id} has no named driver.`);
  };
  carList.onClear = async (id) => {
    const consequence =
      "The other drivers will no longer be warned of it. Clear it only if you know that it is off the road.";
    if (await confirmed(`Is ${id} out of the way?`, consequence, "Clear the hazard"))
      await act({ type: "clear_hazard", id }, `${id} is cleared.`);
  };
  onUse(byId("red-flag"), async () => {
    // No question, and no regard for the socket's state: a red flag that comes late still does good.
    if (!live.state?.red_flag) return call("POST", "actions", { type: "red_flag", on: true });
    if (
      await confirmed(
        "Lift the red flag?",
        "Every driver is told so, and the advice returns.",
        "Lift the flag",
      )
    )
      await send("actions", { type: "red_flag", on: false }, "The red flag is lifted.");
  });
  onUse(byId("advice-on"), () => act({ type: "advice", on: true }, "Advice switched on."));
  onUse(byId("advice-off"), () => act({ type: "advice", on: false }, "Advice switched off."));
  onUse(byId("bounds"), async () => {
    await act({ type: "bounds", min_kmh: lowest.number, max_kmh: highest.number }, "Bounds set.");
    lowest.settle();
    highest.settle();
  });
  onUse(byId("compliance"), async () => {
    await act({ type: "compliance", share: compliance.number / 100 }, "Compliance set.");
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
    const [running, ended] = [state.phase === "running", hasEnded(state.phase)];
    // Not `disabled`, which would take the focus away.
    for (const button of byId("controls").querySelectorAll("button")) {
      button.ariaDisabled = String(linkLoss !== null || (ended && button !== runButton));
    }
    show(runButton, RUN_BUTTON[state.phase], running ? "bad" : "");
    show(byId("red-flag"), state.red_flag ? "Lift red flag" : "Red flag");
    byId("red-flag").classList.toggle("danger", !state.red_flag);
    runButton.classList.toggle("primary", !running);
    const known = running && !state.stale && linkLoss === null;
    byId("advice-on").ariaPressed = String(known && state.advice_on);
    byId("advice-off").ariaPressed = String(known && !state.advice_on);
    const { min_kmh, max_kmh, scenario_min_kmh, scenario_max_kmh } = state.run;
    byId("keep-offer").hidden = !ended || (min_kmh === scenario_min_kmh && max_kmh === scenario_max_kmh);
    show(byId("keep-text"), `Keep the bounds ${min_kmh}–${max_kmh} km/h`);
    byId("keep-offer").title = `The scenario's are ${scenario_min_kmh}–${scenario_max_kmh} km/h.`;
    byId("controls").classList.toggle("ended", ended);
    lowest.follow(state.run.min_kmh);
    highest.follow(state.run.max_kmh);
    compliance.follow(state.run.compliance * 100);
  };
  live.onChange();
}
