// Calls to the public API, and the curl command that does the same.

export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

let fullAccess;

export const key = {
  get: () => sessionStorage.getItem("key"),
  set(value) {
    sessionStorage.setItem("key", value);
    fullAccess = undefined;
  },
};

export async function send(method, path, body, { headers = {}, signal } = {}) {
  if (key.get()) headers = { ...headers, Authorization: `Bearer ${key.get()}` };
  const content = body === undefined || body instanceof Blob ? body : JSON.stringify(body);
  const response = await fetch(path, { method, headers, body: content, signal }).catch(() => {
    throw new ApiError(0, "The service does not answer. Check that it is running.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

export const get = async (path, headers) => (await send("GET", path, undefined, { headers })).json();
export const post = async (path, body, options) => (await send("POST", path, body, options)).json();

/** A question to a page's model. The service drops it when the reader leaves the page. */
export const ask = ({ path, signal }, question, body) => post(`${path}/${question}`, body, { signal });

/** Whether trying again may help. */
export const isPassing = ({ status }) => !status || status === 429 || status >= 500;

const nullOn = (status) => (error) => (error.status === status ? null : Promise.reject(error));

/** For what a page can do without: null if it is gone. */
export const getIfThere = (path) => get(path).catch(nullOn(404));

/** False for a query key, which may ask models but not see datasets or change anything. */
export async function hasFullAccess() {
  fullAccess ??= !key.get() || Boolean(await get("/v1/datasets?limit=1").catch(nullOn(403)));
  return fullAccess;
}

/** Every item of a list, newest first. Pages are fetched as they are needed. */
export async function* itemsOf(path) {
  let cursor;
  do {
    const page = await get(`${path}?${new URLSearchParams({ limit: 200, ...(cursor && { cursor }) })}`);
    yield* page.items;
    cursor = page.next_cursor;
  } while (cursor);
}

/** Some rows of a dataset, as they were `written` and as their `values` were understood. */
export async function rowsOf(datasetId, choice) {
  const path = `/v1/datasets/${datasetId}/rows?${new URLSearchParams(choice)}`;
  const [read, spelled] = await Promise.all([get(path), get(`${path}&spelled=true`)]);
  return { columns: read.columns, positions: read.positions, values: read.rows, written: spelled.rows };
}

export const rowsAt = (datasetId, positions) =>
  rowsOf(
    datasetId,
    positions.map((position) => ["at", position]),
  );

const MOST_CELLS = 200_000; // more would stall the page while it parses them

/** A random draw of the rows that a page's model was fitted to, by their weights if they have any. */
export function drawnRows({ dataset, weights }, wanted) {
  const limit = Math.min(wanted, Math.ceil(MOST_CELLS / dataset.columns.length));
  return rowsOf(dataset.id, { limit, ...(weights && { weights }) });
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** It sends a JSON `body` or a `file`, and may save the answer as `output`. */
export function curlCommand(path, body, { file, output, accept } = {}) {
  const parts = [
    `curl ${quoted(location.origin + path)}`,
    key.get() && '-H "Authorization: Bearer $DENSIFLOW_API_KEY"',
    accept && `-H ${quoted(`Accept: ${accept}`)}`,
    file && `--data-binary ${quoted(`@${file}`)}`,
    body && `-d ${quoted(JSON.stringify(body))}`,
    output && `-o ${quoted(output)}`,
  ];
  return parts.filter(Boolean).join(" \\\n  ");
}
