// What a user of the generated types would write. It is checked, and not run.
import createClient from "openapi-fetch";
import type { paths } from "./api";

const api = createClient<paths>();
const path = { model: "orders" };

export async function oddestColumn(csv: string): Promise<string | undefined> {
  const { data: dataset } = await api.POST("/v1/datasets", {
    params: { query: { name: "orders", missing: ["-200"] } },
    body: csv,
    bodySerializer: (text) => text,
  });
  if (!dataset) return undefined;
  const dataset_id = dataset.id;
  await api.POST("/v1/jobs", { body: { dataset_id } });
  await api.POST("/v1/jobs", {
    params: { header: { prefer: "wait=60" } },
    body: { dataset_id, alias: "orders", types: "auto", method: { name: "auto", target: ["price"] } },
  });
  await api.POST("/v1/jobs", { body: { kind: "apply", model: "orders", question: "impute", dataset_id } });
  await api.POST("/v1/models/{model}/eval", { params: { path }, body: { points: [[1, "a", null]] } });
  await api.POST("/v1/models/{model}/sample", {
    params: { path },
    body: { count: 5, given: { price: [10, null], region: ["city"] } },
  });
  // @ts-expect-error: a count is needed
  await api.POST("/v1/models/{model}/sample", { params: { path }, body: { seed: 1 } });
  const { data: odd } = await api.POST("/v1/models/{model}/outliers", {
    params: { path, query: { explain: true, keep: ["order_id"], decimal: "," } },
    body: csv,
    bodySerializer: (text) => text,
  });
  return typeof odd === "object" ? odd.reasons?.[0][0].column : undefined; // or else it is CSV
}
