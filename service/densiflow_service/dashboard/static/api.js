// Calls to the public API, and the curl command that does the same.

export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const key = {
  get: () => sessionStorage.getItem("key"),
  set: (value) => sessionStorage.setItem("key", value),
};

export async function send(method, path, body, headers = {}) {
  if (key.get()) headers.Authorization = `Bearer ${key.get()}`;
  const content = body === undefined || body instanceof Blob ? body : JSON.stringify(body);
  const response = await fetch(path, { method, headers, body: content }).catch(() => {
    throw new ApiError(0, "The service does not answer. Check that it is running.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

export const get = async (path, headers) => (await send("GET", path, undefined, headers)).json();
export const post = async (path, body, headers) => (await send("POST", path, body, headers)).json();

/** For what a page can do without: null if it is gone, or if the key may not read it. */
export const getIfThere = (path) =>
  get(path).catch((error) => ([403, 404].includes(error.status) ? null : Promise.reject(error)));

/** The rows at these positions, as they were written. */
export const rowsAt = (datasetId, positions, spelled = true) =>
  get(
    `/v1/datasets/${datasetId}/rows?spelled=${spelled}&${positions.map((position) => `at=${position}`).join("&")}`,
  );

const MOST_CELLS = 200_000; // more would stall the page while it parses them
export const rowsToFetch = (dataset, wanted) =>
  Math.min(wanted, Math.ceil(MOST_CELLS / dataset.columns.length));

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function curlCommand(path, body) {
  const parts = [`curl ${quoted(location.origin + path)}`];
  if (key.get()) parts.push('-H "Authorization: Bearer $DENSIFLOW_API_KEY"');
  if (typeof body === "string") parts.push(`--data-binary ${quoted("@" + body)}`);
  else if (body) parts.push(`-d ${quoted(JSON.stringify(body))}`);
  return parts.join(" \\\n  ");
}
