// The theme follows the system until the reader chooses. This runs before the first paint.

{
  const [root, system] = [document.documentElement, matchMedia("(prefers-color-scheme: dark)")];
  const apply = () => {
    root.dataset.theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
    document.querySelector("#theme")?.setAttribute("aria-pressed", root.dataset.theme === "dark");
  };
  system.onchange = apply;
  apply();
  addEventListener("DOMContentLoaded", () => {
    document.querySelector("#theme").onclick = () => {
      localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
      apply();
    };
    apply();
  });
}
