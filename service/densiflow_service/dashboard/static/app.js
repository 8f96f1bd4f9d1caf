// Shows the page that the address names.

import { aliasPage } from "./aliases.js";
import { hasFullAccess, key } from "./api.js";
import { datasetPage } from "./dataset.js";
import { button, card, failure, field, fill, h, heading, link, loading } from "./elements.js";
import { jobPage } from "./job.js";
import { listPage } from "./lists.js";
import { modelPage } from "./model.js";
import { purge } from "./plots.js";
import { startPage } from "./start.js";

const main = document.querySelector("main");
const ITEM_PAGES = { datasets: datasetPage, jobs: jobPage, models: modelPage };
let visit;

function keyPage(reason) {
  const input = h("input", {
    type: "password",
    autocomplete: "off",
    value: key.get() ?? "",
    pattern: "[ -~]*",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    key.set(input.value.trim());
    if (location.hash === "#/key") location.hash = "#/";
    else show(event);
  };
  return [
    heading("API key", reason ?? "Needed only if the service has keys. It is kept until this tab closes."),
    card(null, null, h("form.row", { onsubmit }, field("Key", input), h("button.primary", "Use this key"))),
  ];
}

function errorPage(error) {
  if (error.status === 401)
    return keyPage(key.get() ? "That key was not accepted." : "This service needs a key.");
  if (error.status === 403 && key.get())
    return keyPage("This key may only ask models questions. This page needs a full key.");
  const title = error.status === 404 ? "Not found" : "This page cannot be shown";
  return [
    heading(title),
    failure(error),
    h("p", error.status === 404 ? link("", "Back to the start") : button("Try again", show)),
  ];
}

async function offerWhatIsAllowed() {
  const isFull = await hasFullAccess();
  for (const item of document.querySelectorAll("header .full")) item.hidden = !isFull;
}

async function show(event) {
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const [section = "", id, part] = location.hash.slice(2).split("?")[0].split("/");
  for (const item of document.querySelectorAll("header nav a")) {
    item.ariaCurrent = item.hash === `#/${section}` ? "page" : null;
  }
  purge(main);
  fill(main, loading());
  let content;
  try {
    if (section !== "key") await offerWhatIsAllowed();
    if (section === "key") content = keyPage();
    else if (section === "aliases" && id) content = await aliasPage(id);
    else if (!Object.hasOwn(ITEM_PAGES, section)) content = await startPage(signal);
    else content = await (id ? ITEM_PAGES[section](id, signal, part) : listPage(section, signal));
  } catch (error) {
    content = errorPage(error);
  }
  if (signal.aborted) return;
  fill(main, content);
  if (event) main.querySelector("h1").focus({ preventScroll: true }); // on arrival, Tab starts from the top
  scrollTo(0, 0);
}

document.querySelector(".skip").onclick = () => main.querySelector("h1")?.focus();
addEventListener("hashchange", show);
show();
