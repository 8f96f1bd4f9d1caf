// The tags and the expiry of a dataset, a job or a model.

import { h } from "./elements.js";
import { when } from "./wording.js";

export const tagList = ({ tags, expires_at: expiry }) =>
  h(
    "span",
    Object.entries(tags).map(([name, value]) => h("span.tag", `${name}:${value}`)),
    expiry && h("span.tag", `expires ${when(expiry)}`),
  );
