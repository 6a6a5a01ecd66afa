// @ts-check
// Sending crashes and symbols, with progress, and showing what came of them.

import { api, describe, fetchPart, find, readAnswer, refresh, toast } from "./page.js";

/** Files go one at a time, so that the first answer does not wait for the last file. */
let sending = Promise.resolve();

/**
 * Unlike fetch, XMLHttpRequest reports progress. It reads the file from disk as it goes.
 * @param {string} path
 * @param {File} file
 * @param {Record<string, string>} fields
 * @param {(percent: number) => void} onProgress
 * @returns {Promise<any>}
 */
async function send(path, file, fields, onProgress) {
  const request = new XMLHttpRequest();
  const warn = (/** @type {Event} */ event) => event.preventDefault();
  window.addEventListener("beforeunload", warn);
  await new Promise((resolve) => {
    request.upload.onprogress = ({ loaded, total }) => onProgress(Math.floor((100 * loaded) / (total || 1)));
    request.onloadend = resolve;
    request.open("POST", `${path}?${new URLSearchParams({ ...fields, name: file.name })}`);
    request.setRequestHeader("content-type", "application/octet-stream");
    request.send(file);
  });
  window.removeEventListener("beforeunload", warn);
  return readAnswer(request.status, request.responseText);
}

/**
 * Waits until an upload is done or has failed.
 * @param {string} id
 * @returns {Promise<void>}
 */
export async function finished(id) {
  for (let pause = 50; (await api("GET", `/api/v1/uploads/${id}`)).state === "queued"; pause *= 1.4) {
    await new Promise((resolve) => setTimeout(resolve, Math.min(pause, 2000)));
  }
}

/**
 * Shows a file's progress on the page, and then its result.
 * @param {File} file
 */
export function sendCrash(file) {
  const form = new FormData(find(document, "#upload", HTMLFormElement));
  const fields = Object.fromEntries([...form].map(([name, value]) => [name, String(value)]));
  const template = find(document, "#sending", HTMLTemplateElement);
  const card = find(document.importNode(template.content, true), "article", HTMLElement);
  const status = find(card, "span", HTMLElement);
  const bar = find(card, "progress", HTMLProgressElement);
  find(card, "h2", HTMLElement).textContent = file.name;
  status.textContent = "Waiting";
  find(document, "#results", HTMLElement).prepend(card);

  const sent = sending.then(() =>
    send("/api/v1/uploads", file, fields, (percent) => {
      bar.value = percent / 100;
      status.textContent = `Sending, ${percent}%`;
    }),
  );
  sending = sent.catch(() => {});
  sent
    .then(async ({ id }) => {
      bar.removeAttribute("value");
      status.textContent = "Analyzing";
      await finished(id);
      const result = await fetchPart(`/uploads/${id}`, `upload-${id}`);
      document.getElementById(result.id)?.remove();
      card.replaceWith(result);
      if (!result.previousElementSibling) result.scrollIntoView({ block: "start" });
      const recent = document.getElementById("recent");
      if (recent) await refresh(recent);
    })
    .catch((error) => {
      status.textContent = "";
      bar.replaceWith(Object.assign(document.createElement("p"), { className: "notice bad", textContent: describe(error) }));
    });
}

/**
 * Has an upload worked again, then renders the part of the page that holds `element`.
 * @param {string} upload
 * @param {Element} element
 * @returns {Promise<void>}
 */
export async function processAgain(upload, element) {
  await api("POST", `/api/v1/uploads/${upload}/retry`);
  await finished(upload);
  await refresh(element);
}

/**
 * @param {File[]} files
 * @param {HTMLInputElement} input Its `data-symbols` may name the upload that lacks them.
 * @returns {Promise<void>}
 */
export async function sendSymbols(files, input) {
  /** @type {string[]} */
  const problems = [];
  let added = 0;
  for (const file of files) {
    try {
      const answer = await send("/api/v1/symbols", file, {}, (percent) => toast(`Sending ${file.name}, ${percent}%`));
      added += answer.files.length;
      problems.push(...answer.problems, ...answer.files.flatMap((/** @type {{warning?: string}} */ it) => it.warning ?? []));
    } catch (error) {
      problems.push(describe(error));
    }
  }
  toast([`Added ${added} symbol ${added === 1 ? "file" : "files"}`, ...problems].join("\n"), problems.length > 0);
  if (added === 0) return;
  await (input.dataset.symbols ? processAgain(input.dataset.symbols, input) : refresh(input));
}
