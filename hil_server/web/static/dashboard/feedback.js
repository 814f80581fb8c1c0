/** How the page answers the operator: notices, refusals in words, and the question before a final step. */

import { Refusal } from "./api.js";
import { byId, show, typedById } from "./dom.js";

const NOTICE_FOR_MS = 4000;
const REFUSAL_FOR_MS = 15_000;
let noticeTimer = 0;

/** @param {string} text */
export function notify(text, isRefusal = false) {
  show(byId("notice"), text, isRefusal ? "bad" : "");
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => show(byId("notice"), ""), isRefusal ? REFUSAL_FOR_MS : NOTICE_FOR_MS);
}

/**
 * Does the work of a button or form, one go at a time, and shows a refusal where the user is looking.
 * @param {HTMLElement} origin
 * @param {() => Promise<unknown>} work
 */
export async function attempt(origin, work) {
  if (origin.ariaBusy === "true") return;
  origin.ariaBusy = "true";
  const dialog = origin.closest("dialog");
  const inDialog = dialog?.querySelector(".refusal");
  inDialog?.replaceChildren();
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (dialog?.open && inDialog) inDialog.textContent = error.message;
    else notify(error.message, true);
  } finally {
    origin.ariaBusy = "false";
  }
}

/**
 * @param {HTMLElement} origin A button, or a form.
 * @param {() => Promise<unknown>} work
 */
export function onUse(origin, work) {
  origin.addEventListener(origin instanceof HTMLFormElement ? "submit" : "click", (event) => {
    event.preventDefault();
    attempt(origin, work);
  });
}

/** @param {string} id */
export function openDialog(id) {
  const dialog = typedById(id, HTMLDialogElement);
  dialog.querySelector(".refusal")?.replaceChildren();
  for (const button of dialog.querySelectorAll("button")) {
    if ("close" in button.dataset) button.onclick = () => dialog.close();
  }
  dialog.showModal();
  return dialog;
}

/**
 * Cancel has the focus, so a second press of the same key does no harm.
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(question, consequence, verb) {
  show(byId("confirm-title"), question);
  show(byId("confirm-text"), consequence);
  show(byId("confirm-yes"), verb);
  const dialog = openDialog("confirm");
  dialog.returnValue = "";
  byId("confirm-yes").onclick = () => dialog.close("yes");
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}
