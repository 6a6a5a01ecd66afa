// @ts-check
// Calling the API, and bringing parts of the page up to date.

/** How long a message stays, in milliseconds. */
const TOAST_TIME = 4000;
let toastTimer = 0;

/**
 * The first match, which the page's template guarantees.
 * @template {Element} T
 * @param {ParentNode} parent
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
export function find(parent, selector, type) {
  const element = parent.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`the page has no ${selector}`);
}

/**
 * @param {string} text
 * @param {boolean} [isProblem] A problem stays for longer.
 */
export function toast(text, isProblem = false) {
  const element = find(document, "#toast", HTMLElement);
  element.textContent = text;
  element.classList.toggle("bad", isProblem);
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => element.replaceChildren(), TOAST_TIME * (isProblem ? 3 : 1));
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function describe(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * The JSON of an answer. Throws the server's explanation if the request failed.
 * @param {number} status
 * @param {string} text
 * @returns {any}
 */
export function readAnswer(status, text) {
  const body = text.startsWith("{") ? JSON.parse(text) : {};
  if (status >= 200 && status < 300) return body;
  throw new Error(body.error ?? (status ? `the server answered ${status}` : "the connection was lost"));
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function api(method, path, body) {
  const headers = { "content-type": "application/json" };
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  return readAnswer(response.status, await response.text());
}

/**
 * The element with this id, as the server renders it at `address`.
 * @param {string} address
 * @param {string} id
 * @returns {Promise<HTMLElement>}
 */
export async function fetchPart(address, id) {
  const response = await fetch(address);
  const text = await response.text();
  if (!response.ok) readAnswer(response.status, text);
  return find(new DOMParser().parseFromString(text, "text/html"), `#${id}`, HTMLElement);
}

/**
 * Renders again the part of the page that holds `element`, keeping the keyboard's place.
 * @param {Element} element
 * @param {string} [address] In place of the part's own.
 * @returns {Promise<void>}
 */
export async function refresh(element, address) {
  const part = element.closest("[data-source], [data-live], main");
  if (!(part instanceof HTMLElement)) return;
  const fresh = await fetchPart(address ?? part.dataset.source ?? location.href, part.id);
  if (fresh.isEqualNode(part)) return;
  const focused = part.contains(document.activeElement) && document.activeElement?.id;
  document.getElementById(part.id)?.replaceWith(fresh);
  if (focused) document.getElementById(focused)?.focus();
}
