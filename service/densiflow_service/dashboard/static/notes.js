// Warnings, folded into one line that names their kinds.

import { counted, h, listed } from "./elements.js";

const TOPICS = {
  "columns left out": ["text-column", "empty-column", "constant-column", "sparse-column", "id-columns"],
  blanks: ["missing-values", "unknown-values", "stray-text", "infinite-values"],
  "rounded or repeated values": ["rounded-columns", "point-mass", "repeated-rows", "counts-on-bound"],
  "few rows": ["few-rows", "small-category", "rare-labels"],
  "a long table": ["long-table", "sampled-rows", "incomplete-rows"],
  "extreme rows": ["wild-rows", "outside-support"],
  "rough estimates": ["few-draws", "far-condition"],
};

const topicOf = ({ code }) =>
  Object.keys(TOPICS).find((topic) => TOPICS[topic].includes(code)) ?? code.replaceAll("-", " ");

export function warnings(list) {
  if (list.length < 2) return list.map(({ message }) => h("p.notice", message));
  const groups = [...Map.groupBy(list, topicOf)];
  const topics = groups.map(([topic, items]) => (items.length > 1 ? `${topic} (${items.length})` : topic));
  const entries = groups.map(([topic, items]) => [
    h("dt", topic),
    items.map(({ message }) => h("dd", message)),
  ]);
  return h(
    "details.notice",
    h("summary", h("strong", counted(list.length, "note")), `: ${listed(topics)}`),
    h("dl", entries),
  );
}
