/** Finding and making elements. Text only ever enters the page as text nodes, never as markup. */

/** @typedef {"good" | "warn" | "bad" | "past" | ""} Tone */

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function typedById(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`The page has no ${type.name} #${id}.`);
  return found;
}

/** @param {string} id */
export const byId = (id) => typedById(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function make(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/**
 * Leaves unchanged text alone, so that it stays selected and screen readers do not repeat it.
 * @param {HTMLElement} target
 * @param {string} text
 * @param {Tone} tone
 */
export function show(target, text, tone = "") {
  if (target.textContent !== text) target.textContent = text;
  if ((target.dataset.tone ?? "") !== tone) target.dataset.tone = tone;
}
