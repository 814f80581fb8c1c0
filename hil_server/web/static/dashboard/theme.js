/** Light or dark, and the style sheet's colours for what is not drawn by CSS. */

import { byId, make } from "./dom.js";

const STORAGE_KEY = "sumo-hil-dashboard-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;
/** @type {Map<string, string>} */
const colours = new Map();
/** @type {(() => void)[]} */
const listeners = [];

/** @param {string} name A custom property of base.css, without its dashes. */
export function colour(name) {
  let found = colours.get(name);
  if (found === undefined) {
    // Only a real property resolves light-dark().
    const probe = root.appendChild(make("span", { style: `color: var(--${name})` }));
    found = getComputedStyle(probe).color;
    probe.remove();
    colours.set(name, found);
  }
  return found;
}

/** @param {() => void} listener */
export function onThemeChange(listener) {
  listeners.push(listener);
}

function announce() {
  colours.clear();
  for (const listener of listeners) listener();
}

export function setUpTheme() {
  systemIsDark.addEventListener("change", announce);
  byId("theme").addEventListener("click", () => {
    // Switching back returns to following the system.
    const opposite = systemIsDark.matches ? "light" : "dark";
    root.style.colorScheme = root.style.colorScheme === opposite ? "" : opposite;
    announce();
    try {
      localStorage.setItem(STORAGE_KEY, root.style.colorScheme);
    } catch {
      // With storage blocked, the choice lasts until a reload.
    }
  });
  try {
    root.style.colorScheme = localStorage.getItem(STORAGE_KEY) ?? "";
  } catch {
    // With storage blocked, the system decides.
  }
}
