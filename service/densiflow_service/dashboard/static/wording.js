// Numbers and the service's messages, as a table's owner would put them.

const SUPERSCRIPTS = Object.fromEntries([..."-0123456789"].map((sign, k) => [sign, "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"[k]]));
const [SMALLEST_IN_FULL, LARGEST_IN_FULL] = [1e-6, 1e15];

function scientific(value, digits) {
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
  const power = [...String(Number(exponent))].map((sign) => SUPERSCRIPTS[sign]).join("");
  return `${Number(mantissa)} × 10${power}`;
}

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size && (size < SMALLEST_IN_FULL || size >= LARGEST_IN_FULL))
    return scientific(value, Math.min(digits, 3));
  const precision =
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", precision);
}

export function withDecimals(value, decimals) {
  if (Math.abs(value) >= LARGEST_IN_FULL || decimals > 12) return number(value);
  const rounded = Number(value.toFixed(decimals)) || 0; // not minus zero
  return rounded.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** To a hundredth of `spread`, so that 51.5071 and 51.5134 differ if their column is that narrow. */
export const atSpread = (value, spread) =>
  spread > 0 ? withDecimals(value, Math.max(0, 2 - Math.floor(Math.log10(spread)))) : number(value, 8);

/** A typed model's value at the precision of its column, or else of its `spread`. */
export function readable(value, kind, spread) {
  if (typeof value !== "number" || kind?.type === "category") return String(value);
  if (kind?.type === "integer") return Math.abs(value) < 1e4 ? String(value) : withDecimals(value, 0);
  if (kind?.step >= SMALLEST_IN_FULL)
    return withDecimals(value, Math.max(0, Math.ceil(-Math.log10(kind.step) - 1e-9)));
  return atSpread(value, spread);
}

export function percent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  return share < 1 && share >= 0.995 ? ">99%" : `${Math.round(100 * share)}%`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const nats = (value) =>
  (Math.abs(value) < 1e6 ? value?.toFixed(3) : number(value))?.replace("-", "−") ?? "–";
export const when = (time, timeStyle = "short") =>
  new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle });

export function listed(names, most = 4) {
  const more = names.length > most ? ` and ${names.length - most} more` : "";
  return names.slice(0, most).join(", ") + more;
}

export function rarity(tailProbability) {
  if (tailProbability > 0.1) return `${percent(tailProbability)} are odder`;
  if (tailProbability < 1e-6) return "rarer than 1 in a million";
  return `1 in ${number(Number((1 / tailProbability).toPrecision(2)))}`;
}

// The API's advice names its own options. Each is put in the page's words, or left to a control.
const ADVICE = [
  [/ `(tidy=false|not_missing=NA)` (stops that|keeps it)\./, ""],
  [/ `(skip_rows|header_rows)` sets how many\.| `header_rows=1` reads it .*$/, ""],
  [/; `(decimal|header)` settles it/, ""],
  [/ (If [^.`]*, |For one, )(set|name the column in) `[^`]*`\.$/, ""],
  [/ Set `sheet` to choose from .*$/, ""],
  [/Give the decimal mark: .*$/, "Choose the decimal mark."],
  [/; `types` models it/, ". “Model every column” would use it"],
  [/`types` can say otherwise/, "To model one, correct its type and fit again"],
  [/To model them so, set `groups`.*$/, "To model them so, see “Groups”."],
  [/(A fit|Fit) with `types`/, "“Model every column”"],
  [/\{"type": "datetime", "day_first": false\} changes that/, "the type “date, month first” changes that"],
  [/; \{"type": "datetime", "latest_year".*$|; its type's `time_zone` changes that\./, "."],
  [/ \{"type": "(duration|number)", .*$/, ""],
  [/The type "number" changes that/, "To undo that, make its type a number"],
  [/, with `types` \{.*$/, "."],
  [
    /and was read as \S+\. If names look wrong, set `encoding`/,
    "so its encoding was guessed. If names look wrong, choose another",
  ],
  [/beats independent columns by [\d.]+ nats a row/, "has learned how the columns go together"],
  [/ PUT \/v1\/aliases\/.*$| Its `history` lists others.*$/, ""],
  [/, and its ETag is .*$/, ". Reload this page."],
  [/Use `number`/, "Make its type a number"],
  [/Ask for less at a time, submit an `apply` job for a whole table, or raise/, "It needs a higher"],
  [/Set `time_budget_seconds` below that, or raise/, "Choose a lower effort, or raise"],
  [/ were taken as unknown, and integrated out/, " were taken as unknown"],
];
const TERMS = {
  by: "“One density for each”",
  bounds: "a bound",
  columns: "the choice of columns",
  count: "the number of rows",
  decimal: "the decimal mark",
  delimiter: "the separator",
  encoding: "the encoding",
  groups: "the choice of groups",
  header: "whether the first row has names",
  order: "the order",
  sheet: "the sheet",
  target: "the column to predict best",
  types: "the types",
};
const USERS_TEXT_OR_TERM = /(?<=^|\s)'(?:[^'\\]|\\.)*'|`([^`]*)`|(\d[\d,]{24,})/g;

export function inPlainWords(message) {
  const advised = ADVICE.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
  const plain = advised.replace(USERS_TEXT_OR_TERM, (usersText, term, digits) => {
    if (digits) return number(Number(digits.replaceAll(",", "")));
    if (term === undefined) return usersText;
    return Object.hasOwn(TERMS, term) ? TERMS[term] : `“${term.replaceAll("_", " ")}”`;
  });
  return message.startsWith("`") ? plain[0].toUpperCase() + plain.slice(1) : plain;
}
