// @ts-check
// What the pages' controls do. Listeners are on the document, since parts of it get replaced.

import { api, describe, find, refresh, toast } from "./page.js";
import { finished, processAgain, sendCrash, sendSymbols } from "./upload.js";

/** How often parts marked `data-live` are rendered again, in milliseconds. */
const LIVE_INTERVAL = 1500;

/**
 * Handles an event on the elements that match, and shows any failure.
 * @template {Element} T
 * @param {string} eventName
 * @param {string} selector
 * @param {new () => T} type
 * @param {(element: T, event: Event) => unknown} handle
 */
function on(eventName, selector, type, handle) {
  document.addEventListener(eventName, async (event) => {
    const element = event.target instanceof Element && event.target.closest(selector);
    if (!(element instanceof type)) return;
    if (eventName === "submit") event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await handle(element, event);
    } catch (error) {
      toast(describe(error), true);
    }
    element.ariaBusy = null;
  });
}

/**
 * A form's fields. With `data-only-changes` it leaves alone what a colleague changed meanwhile.
 * @param {HTMLFormElement} form
 * @returns {Record<string, FormDataEntryValue>}
 */
function fieldsOf(form) {
  const original = /** @type {HTMLFormElement} */ (form.cloneNode(true));
  original.reset();
  const before = "onlyChanges" in form.dataset ? new FormData(original) : new FormData();
  return Object.fromEntries([...new FormData(form)].filter(([name, value]) => value !== before.get(name)));
}

/**
 * The `fixes` of a form that has fields for them, if any of those has been changed.
 * @param {HTMLFormElement} form
 * @returns {{fixes?: {product: string, version: string}[]}}
 */
function fixesOf(form) {
  const inputs = [...form.querySelectorAll(".fixes input")].filter((it) => it instanceof HTMLInputElement);
  const isChanged = (/** @type {HTMLInputElement} */ it) =>
    it.type === "checkbox" ? it.checked !== it.defaultChecked : it.value !== it.defaultValue;
  if (!inputs.some(isChanged)) return {};
  const fixes = inputs.flatMap((input) => {
    const product = input.closest("[data-product]")?.getAttribute("data-product") ?? "";
    const versions = input.type === "checkbox" ? [input.checked ? "next" : ""] : input.value.split(",");
    return versions.filter((version) => version.trim()).map((version) => ({ product, version }));
  });
  return { fixes };
}

/**
 * @param {HTMLInputElement} input
 * @param {FileList | null | undefined} list
 * @returns {Promise<void>}
 */
async function receive(input, list) {
  const files = [...(list ?? [])];
  input.value = "";
  if ("symbols" in input.dataset) await sendSymbols(files, input);
  else files.forEach(sendCrash);
}

/**
 * @param {string} text
 * @returns {Promise<void>}
 */
async function copy(text) {
  if (window.isSecureContext) return navigator.clipboard.writeText(text);
  // Over plain HTTP there is only the older way.
  const fill = (/** @type {ClipboardEvent} */ event) => {
    event.preventDefault();
    event.clipboardData?.setData("text/plain", text);
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error("the browser did not allow copying");
}

on("submit", "form[data-api]", HTMLFormElement, async (form) => {
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const [method, path] = String(form.dataset.api).split(" ");
  const answer = await api(method, path, { ...fieldsOf(form), ...fixesOf(form) });
  if (form.dataset.then) return location.assign(`${form.dataset.then}${answer.id}`);
  if ("reload" in form.dataset) return location.reload();
  await refresh(form);
  toast(form.dataset.done ?? "Done");
});

on("submit", "form[data-split]", HTMLFormElement, async (form) => {
  const fields = new FormData(form);
  const crashes = fields.getAll("crashes").flatMap((ids) => String(ids).trim().split(" "));
  if (!crashes.length) throw new Error("tick the variants to split off");
  const { id } = await api("POST", `/api/v1/buckets/${form.dataset.split}/split`, { crashes, into: fields.get("into") });
  location.assign(`/buckets/${id}`);
});

/**
 * @param {object} task
 * @returns {Promise<void>}
 */
async function openJob(task) {
  location.assign(`/jobs/${(await api("POST", "/api/v1/jobs", task)).id}`);
}

on("submit", "#new-rule", HTMLFormElement, (form) => {
  const { key, table, name, owner, ...patterns } = fieldsOf(form);
  const add = { table, [String(key)]: patterns[String(key)], ...(table === "component" && { name, owner }) };
  return openJob({ kind: "rebucket", dry_run: true, add });
});

// Typing in a rule's field chooses that option.
on("input", "#new-rule div > input", HTMLInputElement, (input) => {
  find(input.parentElement ?? document, "[type=radio]", HTMLInputElement).checked = true;
});

on("submit", "#all-rules", HTMLFormElement, (form) =>
  openJob({ kind: "rebucket", dry_run: true, rules: fieldsOf(form).rules, replaces: Number(form.dataset.version) }),
);

on("click", "[data-job]", HTMLElement, (button) => openJob(JSON.parse(String(button.dataset.job))));

on("submit", "#new-token", HTMLFormElement, async (form) => {
  const { token } = await api("POST", "/api/v1/tokens", fieldsOf(form));
  find(document, "#secret-text", HTMLElement).textContent = token;
  find(document, "#secret", HTMLElement).hidden = false;
  form.reset();
  const list = find(document, "#tokens", HTMLElement);
  // The first token closes the server, to this browser too.
  await refresh(list).catch(() => list.remove());
});

on("submit", "#rename", HTMLFormElement, async (form) => {
  const fields = fieldsOf(form);
  if (!confirm(`Give every upload of ${fields.from} to ${fields.to}?`)) return;
  for (let left = 1; left > 0; ) {
    left = (await api("POST", "/api/v1/customers/rename", fields)).remaining;
    toast(`Renaming, ${left} to go`);
  }
  location.assign(`/customer?${new URLSearchParams({ customer: String(fields.to) })}`);
});

on("submit", "#upload", HTMLFormElement, (form) => {
  const trace = find(form, "#trace", HTMLTextAreaElement);
  sendCrash(new File([trace.value], "pasted-trace.txt"));
  trace.value = "";
});

/**
 * @param {HTMLFormElement} form
 * @returns {Promise<void>}
 */
async function applyFilters(form) {
  const fields = [...new FormData(form)].filter(([, value]) => value).map(([name, value]) => [name, String(value)]);
  const address = new URL(form.action);
  address.search = String(new URLSearchParams(fields));
  await refresh(form, address.href);
  history.pushState(null, "", address);
}
on("change", "form.filters", HTMLFormElement, applyFilters);
on("submit", "form.filters", HTMLFormElement, applyFilters);
window.addEventListener("popstate", () => location.hash || location.reload());

on("change", ".drop input", HTMLInputElement, (input) => receive(input, input.files));

// A file dropped anywhere goes to the nearest drop zone, and never replaces the page.
document.addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
on("drop", "html", HTMLElement, (page, event) => {
  const files = event instanceof DragEvent ? event.dataTransfer?.files : undefined;
  if (!files?.length || !(event.target instanceof Element)) return;
  event.preventDefault();
  const input = (event.target.closest(".drop") ?? page).querySelector("input[type=file]");
  if (input instanceof HTMLInputElement) receive(input, files).catch((error) => toast(describe(error), true));
});
for (const name of ["dragenter", "dragleave", "drop"]) {
  on(name, ".drop", HTMLElement, (zone) => zone.classList.toggle("over", name === "dragenter"));
}

on("click", "[data-retry]", HTMLElement, async (button) => {
  await processAgain(String(button.dataset.retry), button);
  toast("Processed again");
});

on("click", "[data-hang]", HTMLElement, async (button) => {
  await api("POST", `/api/v1/uploads/${button.dataset.hang}/hang`);
  await finished(String(button.dataset.hang));
  await refresh(button);
});

on("click", "[data-part]", HTMLElement, async (button) => {
  if (!confirm("Count this report as a crash of its own? It will not be joined again.")) return;
  const { rest } = await api("POST", String(button.dataset.part));
  for (const report of document.querySelectorAll("#reports li")) await finished(String(report.getAttribute("data-upload")));
  location.assign(`/crashes/${rest}`);
});

on("click", "[data-copy]", HTMLElement, async ({ dataset }) => {
  const text = document.getElementById(String(dataset.copy))?.textContent ?? "";
  await copy(dataset.link ? `${text}\n${location.origin}${dataset.link}\n` : text);
  toast("Copied");
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || document.activeElement?.matches("input, textarea, select")) return;
  event.preventDefault();
  document.getElementById("search")?.focus();
});

document.querySelectorAll("[data-origin]").forEach((element) => (element.textContent = location.origin));

/** @returns {Promise<void>} */
async function keepLive() {
  // A server that is restarting answers again soon.
  if (!document.hidden) await Promise.allSettled([...document.querySelectorAll("[data-live]")].map((it) => refresh(it)));
  setTimeout(keepLive, LIVE_INTERVAL);
}
setTimeout(keepLive, LIVE_INTERVAL);
