// Warnings. Those that a control can settle stand open; the others fold into one line that names their kinds.

import { h } from "./elements.js";
import { counted, inPlainWords, listed } from "./wording.js";

const MOST_OPEN = 6;
const TOPICS = {
  "columns left out": ["text-column", "empty-column", "constant-column", "sparse-column", "id-columns"],
  blanks: ["missing-values", "unknown-values", "infinite-values"],
  "unreadable cells": ["stray-text", "unreadable-cells", "unfilled-text"],
  "rounded or repeated values": ["rounded-columns", "point-mass", "repeated-rows", "counts-on-bound"],
  "few rows": ["few-rows", "small-category", "rare-labels"],
  "a long table": ["long-table", "sampled-rows", "incomplete-rows"],
  "extreme rows": ["wild-rows", "outside-support"],
  "rough estimates": ["few-draws", "far-condition"],
};

const topicOf = ({ code }) =>
  Object.keys(TOPICS).find((topic) => TOPICS[topic].includes(code)) ?? code.replaceAll("-", " ");

function folded(notes) {
  const groups = [...Map.groupBy(notes, topicOf)];
  const topics = groups.map(([topic, items]) => (items.length > 1 ? `${topic} (${items.length})` : topic));
  const entries = groups.map(([topic, items]) => [
    h("dt", topic),
    items.map(({ words, control }) => h("dd.spread", words, control)),
  ]);
  return h(
    "details.notice",
    h("summary", h("strong", counted(notes.length, "note")), `: ${listed(topics)}`),
    h("dl", entries),
  );
}

/** `controlFor` may give a warning the control that settles it. */
export function warnings(list, controlFor = () => null) {
  const notes = list.map((notice) => ({
    code: notice.code,
    words: h("span", inPlainWords(notice.message)),
    control: controlFor(notice),
  }));
  const open = notes.filter(({ control }) => control).slice(0, MOST_OPEN);
  const others = notes.filter((note) => !open.includes(note));
  const shown = others.length > 1 ? open : [...open, ...others];
  return [
    ...shown.map(({ words, control }) => h("div.notice.spread", words, control)),
    others.length > 1 && folded(others),
  ];
}
