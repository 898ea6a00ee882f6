// Sets the light or dark theme. It is no module, so that it runs before the page is first painted.

{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const ofTheSystem = () => (system.matches ? "dark" : "light");
  const root = document.documentElement;
  const KEY = "rarecast theme";

  // A browser that refuses storage still switches, until the page is loaded again.
  const stored = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };

  const apply = (theme) => {
    root.dataset.theme = theme;
    document.getElementById("theme")?.setAttribute("aria-pressed", theme === "dark");
  };
  const follow = () => apply(stored((storage) => storage.getItem(KEY)) ?? ofTheSystem());

  const toggle = () => {
    const theme = root.dataset.theme === "dark" ? "light" : "dark";
    // Going back to the system's theme is going back to following it.
    stored((storage) => (theme === ofTheSystem() ? storage.removeItem(KEY) : storage.setItem(KEY, theme)));
    apply(theme);
  };

  follow();
  system.addEventListener("change", follow);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").onclick = toggle;
    follow();
  });
}
