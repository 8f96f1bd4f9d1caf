// The building blocks of pages. Strings become text nodes, so a user's text is never markup.

import { curlCommand, isPassing, send } from "./api.js";
import { inPlainWords, listed } from "./wording.js";

/** What the commands that export and import a model call its file. */
export const MODEL_FILE = "model.safetensors";

const present = (children) => children.flat(3).filter((child) => child || child === 0);

/** `h("a.button", {href}, "Text")`; the properties may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(element, children.shift());
  element.append(...present(children));
  return element;
}

export const fill = (element, ...children) => element.replaceChildren(...present(children));

export const link = (route, text) => h("a", { href: `#/${route}` }, text);
export const badge = (status) => h(`span.badge.${status}`, status);
export const loading = (text = "Loading…") => h("p.empty.loading", { role: "status" }, text);
export const failure = (error, retry) =>
  h(
    "div.notice.error.spread",
    { role: "alert" },
    h("span", inPlainWords(error.message)),
    retry && button("Try again", retry),
  );
export const field = (label, control) => h("label.field", h("span", label), control);
export const button = (text, onclick, style = "") => h(`button${style}`, { type: "button", onclick }, text);

export function heading(title, subtitle, ...actions) {
  document.title = `${title} · Densiflow`;
  return h(
    "div.heading",
    h("div", h("h1", { tabIndex: -1 }, title), h("p.muted", subtitle)),
    h("div.row", actions),
  );
}

export const card = (title, note, ...children) =>
  h("section.card", title && h("div", h("h2", title), note && h("p.muted", note)), children);

/** `choices` are names, or pairs of a value and its label. */
export function select(choices, value, onchange) {
  const options = choices.map((choice) =>
    Array.isArray(choice) ? new Option(choice[1], choice[0]) : new Option(choice, choice),
  );
  return h(
    "select",
    { onchange },
    options.map((option) => Object.assign(option, { selected: option.value === value })),
  );
}

/** A title that starts with # marks a column of numbers. */
export function table(titles, rows) {
  const cell = (tag, k, content) => h(titles[k].startsWith("#") ? `${tag}.number` : tag, content);
  const head = h(
    "tr",
    titles.map((title, k) => cell("th", k, title.replace(/^#/, ""))),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      row.map((content, k) => cell("td", k, content)),
    ),
  );
  return scrolling(
    listed(titles.map((title) => title.replace(/^#/, ""))),
    h("table", h("thead", head), h("tbody", body)),
  );
}

/** It takes the focus, so that the arrow keys can scroll it. */
export const scrolling = (label, content) =>
  h("div.scroll", { tabIndex: 0, role: "group", ariaLabel: `Table of ${label}` }, content);

/** A checkbox that looks like a tag. */
export function chip(text, checked, onchange) {
  const input = h("input", { type: "checkbox", checked, onchange });
  return Object.assign(h("label.chip", input, h("span", text)), { input });
}

const MEDIA = {
  csv: "text/csv",
  tsv: "text/csv",
  parquet: "application/vnd.apache.parquet",
  xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
};

/** Fetched rather than linked, because a link cannot carry the key. The name's extension sets the format. */
export async function save(name, path, query) {
  const headers = { Accept: MEDIA[name.split(".").at(-1)] ?? "*/*" };
  const response = await send(query ? "POST" : "GET", path, query, { headers });
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

/** The last thing on a page, where neither the first Tab nor a stray tap finds it. */
export function deletion(kind, id) {
  const status = h("div");
  const remove = guarded(status, async () => {
    if (!confirm(`Delete this ${kind}? This cannot be undone.`)) return;
    await send("DELETE", `/v1/${kind}s/${id}`);
    location.hash = `#/${kind}s`;
  });
  return [status, h("div.last", h("code.muted", id), button(`Delete this ${kind}`, remove, ".danger"))];
}

/** A folded curl command. Its `show` changes the request. */
export function curl(...request) {
  const code = h("pre", { tabIndex: 0 });
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(code);
    await navigator.clipboard?.writeText(code.textContent);
  });
  const element = h("details", h("summary", "Do this with curl"), h("div.command", code, copy));
  element.show = (...changed) => (code.textContent = curlCommand(...changed));
  element.show(...request);
  return element;
}

/**
 * Wraps `task` so that errors show in `outlet`, with a button if trying again may help. Calls made
 * while it runs collapse into one more; the task is given a function that says whether one waits.
 */
export function guarded(outlet, task) {
  let running, again;
  async function loop() {
    do {
      again = false;
      try {
        await task(() => again);
      } catch (error) {
        if (!again) fill(outlet, failure(error, isPassing(error) && run));
      }
    } while (again);
    running = null;
  }
  function run() {
    again = true;
    return (running ??= loop());
  }
  return run;
}

/** A handler for what must not happen twice: `control` is disabled meanwhile, and further calls are dropped. */
export function exclusive(control, outlet, task) {
  return async (event) => {
    event?.preventDefault();
    if (control.disabled) return;
    const hadFocus = document.activeElement === control;
    control.disabled = true;
    fill(outlet);
    await task().catch((error) => fill(outlet, failure(error)));
    control.disabled = false;
    if (hadFocus && document.activeElement === document.body) control.focus();
  };
}

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
