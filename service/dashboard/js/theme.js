// Light or dark: the system's choice until the visitor makes one.
// This is a plain script, since a module would run after the first paint and let the wrong theme flash.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  let chosen = null;
  try {
    chosen = localStorage.getItem("rankfill.theme");
  } catch {
    // Storage is blocked, so a choice lasts only as long as the page.
  }
  const isDark = () => (chosen ? chosen === "dark" : system.matches);
  const apply = () => {
    // Swagger UI looks for the same class.
    document.documentElement.classList.toggle("dark-mode", isDark());
    document.getElementById("theme")?.setAttribute("aria-pressed", isDark());
  };

  apply();
  system.addEventListener("change", apply);
  addEventListener("DOMContentLoaded", () => {
    apply();
    document.getElementById("theme")?.addEventListener("click", () => {
      chosen = isDark() ? "light" : "dark";
      apply();
      localStorage.setItem("rankfill.theme", chosen);
    });
  });
}
