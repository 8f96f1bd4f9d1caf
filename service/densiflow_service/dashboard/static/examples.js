// Invented tables to try. A fixed seed makes each the same every time.

import { send } from "./api.js";

function generator(seed) {
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  return { uniform, normal };
}

export const EXAMPLES = [
  { name: "Orders", note: "Labels, dates, prices and blanks, with three typos to find.", file: "orders.csv" },
  {
    name: "Geyser",
    note: "Two kinds of eruption, and the wait after each.",
    header: "duration,wait,kind",
    row({ uniform, normal }) {
      const long = uniform() < 0.62;
      const duration = long ? 5.3 - Math.exp(0.35 * normal()) : 1.4 + 0.6 * Math.exp(0.4 * normal());
      return [duration, (long ? 56 : 43) + 5.5 * duration + 5 * normal(), long ? "long" : "short"];
    },
  },
  {
    name: "Ring",
    note: "Thin and curved. Fit it with flow to replay the maps.",
    header: "x,y",
    row({ normal }) {
      const [angle, radius] = [normal(), 1 + 0.1 * normal()];
      return [radius * Math.cos(angle), radius * Math.sin(angle)];
    },
  },
  {
    name: "Wind farm",
    note: "Skewed, saturating, and three columns to condition on.",
    header: "wind_speed,temperature,power",
    row({ uniform, normal }) {
      const [speed, temperature] = [8 * Math.sqrt(-Math.log(uniform())), 11 + 7 * normal()];
      const power = (2000 - 9 * temperature) / (1 + Math.exp((8.5 - speed) / 1.5));
      return [speed, temperature, power * Math.exp(0.09 * normal())];
    },
  },
];

export async function exampleFile({ name, file, header, row }) {
  if (file) return new File([await (await send("GET", `/dashboard/${file}`)).blob()], file);
  const random = generator(20130);
  const text = (value) => (typeof value === "number" ? value.toPrecision(7) : value);
  const lines = Array.from({ length: 1000 }, () => row(random).map(text).join(","));
  return new File([[header, ...lines].join("\n")], `${name.toLowerCase().replace(" ", "-")}.csv`);
}
