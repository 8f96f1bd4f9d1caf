// The building blocks of pages. Strings become text nodes, so a user's text is never markup.

import { curlCommand } from "./api.js";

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

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e10)) return value.toExponential(digits - 2);
  const precision = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", precision);
}

export const nats = (value) => value?.toFixed(3).replace("-", "−") ?? "–";
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const link = (route, text) => h("a", { href: `#/${route}` }, text);
export const badge = (status) => h(`span.badge.${status}`, status);
export const loading = (text = "Loading…") => h("p.empty.loading", { role: "status" }, text);
export const failure = (error) => h("p.notice.error", { role: "alert" }, error.message);
export const field = (label, control) => h("label.field", h("span", label), control);
export const button = (text, onclick, style = "") => h(`button${style}`, { type: "button", onclick }, text);

export function heading(title, subtitle, ...actions) {
  document.title = `${title} · Densiflow`;
  return h("div.heading", h("div", h("h1", title), h("p.muted", subtitle)), h("div.row", actions));
}

export const card = (title, note, ...children) =>
  h("section.card", title && h("div", h("h2", title), note && h("p.muted", note)), children);

export function warnings(list) {
  const messages = list.map((item) => item.message);
  if (messages.length < 2) return messages.map((message) => h("p.notice", message));
  return h("div.notice", h("ul", messages.map((message) => h("li", message))));
}

/** `choices` are names, or pairs of a value and its label. */
export function select(choices, value, onchange) {
  const options = choices.map((choice) => (Array.isArray(choice) ? new Option(choice[1], choice[0]) : new Option(choice, choice)));
  return h("select", { onchange }, options.map((option) => Object.assign(option, { selected: option.value === value })));
}

/** A title that starts with # marks a column of numbers. */
export function table(titles, rows) {
  const cell = (tag, k, content) => h(titles[k].startsWith("#") ? `${tag}.number` : tag, content);
  const head = h("tr", titles.map((title, k) => cell("th", k, title.replace(/^#/, ""))));
  const body = rows.map((row) => h("tr", row.map((content, k) => cell("td", k, content))));
  return h("div.scroll", h("table", h("thead", head), h("tbody", body)));
}

/** A folded curl command. Its `show` changes the request. */
export function curl(path, body) {
  const code = h("pre", { tabIndex: 0 });
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(code);
    await navigator.clipboard?.writeText(code.textContent);
  });
  const element = h("details", h("summary", "Do this with curl"), h("div.command", code, copy));
  element.show = (...request) => (code.textContent = curlCommand(...request));
  element.show(path, body);
  return element;
}

/** Wraps `task` so that errors show in `outlet`, and calls made while it runs collapse into one more. */
export function guarded(outlet, task) {
  let running, again;
  const loop = async () => {
    do {
      again = false;
      try {
        await task();
      } catch (error) {
        fill(outlet, failure(error));
      }
    } while (again);
    running = null;
  };
  return () => {
    again = true;
    return (running ??= loop());
  };
}

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
