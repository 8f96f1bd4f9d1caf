// What the reader has set in a dataset's form, or decided of its cells. It lasts until the tab closes, so Back finds it.

const keyOf = (datasetId) => `draft ${datasetId}`;

export function draftOf(datasetId) {
  const saved = new Map(JSON.parse(sessionStorage.getItem(keyOf(datasetId))));
  const get = (name) => saved.get(name);
  function set(name, value) {
    saved.set(name, value);
    sessionStorage.setItem(keyOf(datasetId), JSON.stringify([...saved]));
  }
  /** Restores the control's value, and saves its changes. */
  function keep(name, control) {
    const isOffered = !control.options || [...control.options].some(({ value }) => value === get(name));
    if (saved.has(name) && isOffered) control.value = get(name);
    control.addEventListener("input", () => set(name, control.value));
    return control;
  }
  return { get, set, keep };
}

/** For the same file, read again. */
export function copyDraft(fromId, toId) {
  sessionStorage.setItem(keyOf(toId), sessionStorage.getItem(keyOf(fromId)));
}
